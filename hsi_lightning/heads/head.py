"""The interface that all heads share."""

from torch import Tensor

from hsi_lightning.fitted import Fitted
from hsi_lightning.images import Window, is_valid


class Head(Fitted):
    """Subclasses write ``fit`` and ``forward``."""

    unlabelled_pixels = 0  # How many of the scene's pixels ``refine`` wants to see.

    @property
    def halo(self) -> int:
        return 0

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Learn from features (N, C) and class indices (N,). Every index from 0 up occurs."""
        raise NotImplementedError

    def refine(self, x: Tensor, y: Tensor, unlabelled: Tensor) -> None:
        """After ``fit``, learn from the features of pixels that have no label."""

    def forward(self, x: Tensor) -> Tensor:
        """Support for each class, from 0 to 1; (N, C) -> (N, classes)."""
        raise NotImplementedError

    def forward_tile(self, tile: Tensor, core: Window) -> Tensor:
        """Support at the valid pixels of ``tile[core]``, in row order; -> (N, classes)."""
        pixels = tile[core]
        valid = is_valid(pixels)
        return self.forward(pixels.flatten(0, 1) if valid.all() else pixels[valid])

    def choices(self) -> dict[str, float]:
        """The settings that ``fit`` ended up with."""
        return {}
