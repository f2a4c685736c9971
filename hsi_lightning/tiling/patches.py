"""Patches about chosen pixels, gathered per batch from a view."""

import torch
from scipy import ndimage
from torch import Tensor

from hsi_lightning.ops.patches import patch_view
from hsi_lightning.tiling.image import Image
from hsi_lightning.tiling.lazy import leading_channels
from hsi_lightning.tiling.pixels import pixels_at


class Patches:
    """The first ``channels`` channels around each pixel of ``mask``.

    Only the pixels that some patch covers are kept, once each, so a large scene costs no more than
    its labelled part.
    """

    def __init__(self, image: Image, mask: Tensor, size: int, channels: int) -> None:
        covered = torch.from_numpy(ndimage.maximum_filter(mask.cpu().numpy(), size))
        self.table = pixels_at(leading_channels(image, channels), covered)
        position = covered.flatten().cumsum(0, dtype=torch.int32).view(mask.shape) - 1
        self.view = patch_view(position.to(image.device), size)

    def __getitem__(self, pixels: Tensor) -> Tensor:
        """Flat pixel indices (N,) -> (N, C, s, s)."""
        width = self.view.shape[1]
        positions = self.view[pixels // width, pixels % width]
        values = self.table.index_select(0, positions.flatten())
        return values.unflatten(0, positions.shape).permute(0, 3, 1, 2)
