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
    """``tail(trunk(patches))``. In eval mode the trunk must be unpadded convolutions of stride 1.

    Its result on a patch is then a window of its result on the whole image.
    """

    trunk: nn.Module
    tail: nn.Module

    def forward(self, patches: Tensor) -> Tensor:
        return self.tail(self.trunk(patches))

    def sharing(self) -> Sharing | None:
        return Sharing(self.trunk, self.tail)


def spatial_kernel(side: int) -> int:
    """3, or 1 once the patch is too small for that."""
    return 3 if side >= 3 else 1
