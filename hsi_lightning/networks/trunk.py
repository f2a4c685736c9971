"""Networks whose first layers can run once over an image, and not once for each patch."""

from torch import Tensor, nn


class TrunkNetwork(nn.Module):
    """``tail(trunk(patches))``. In eval mode the trunk must be unpadded convolutions of stride 1.

    Its result on a patch is then a window of its result on the whole image.
    """

    trunk: nn.Module
    tail: nn.Module

    def forward(self, patches: Tensor) -> Tensor:
        return self.tail(self.trunk(patches))


def spatial_kernel(side: int) -> int:
    """3, or 1 once the patch is too small for that."""
    return 3 if side >= 3 else 1
