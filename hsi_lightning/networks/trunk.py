"""Networks whose first layers can run once over an image, and not once for each patch."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor, nn


class Sharing(NamedTuple):
    """``tail`` reads a window of the maps that ``trunk`` makes of a whole image, ``step`` apart."""

    trunk: Callable[[Tensor], Tensor]
    tail: Callable[[Tensor], Tensor]
    side: int | None = None  # Of that window. None: what the trunk leaves of a patch.
    step: int = 1


class TrunkNetwork(nn.Module):
    """A network whose first layers run once over the image when it maps, and not once for each patch.

    Subclass it, and set ``self.trunk`` and ``self.tail``. In eval mode the trunk must be unpadded
    convolutions of stride 1, so that its result on a patch is a window of its result on the whole
    image.
    """

    trunk: nn.Module
    tail: nn.Module

    def forward(self, patches: Tensor) -> Tensor:
        """``tail(trunk(patches))``.

        Args:
            patches: (N, C, s, s).

        Returns:
            (N, classes) logits.
        """
        return self.tail(self.trunk(patches))

    def sharing(self) -> Sharing | None:
        """Returns the two halves, or None to map patch by patch."""
        return Sharing(self.trunk, self.tail)


def spatial_kernel(side: int) -> int:
    """3, or 1 once the patch is too small for that."""
    return 3 if side >= 3 else 1
