"""Several images as one, each below the last, with invalid pixels between and beside them."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.tiling.image import Image, LazyImage, Mask, bands_of, tile_side
from hsi_lightning.tiling.pixels import pixels_at
from hsi_lightning.tiling.windows import Window, overlap, size_of, within

GAP = 8  # Rows. Wider than the gaps that a clump of labels may span.


def stacked_windows(shapes: Sequence[tuple[int, ...]]) -> tuple[list[Window], tuple[int, int]]:
    """Where each image lies, and the rows and columns of the whole."""
    windows, top = [], 0
    for height, width, *_ in shapes:
        windows.append((slice(top, top + height), slice(0, width)))
        top += height + GAP
    return windows, (top - GAP, max(shape[1] for shape in shapes))


class Stack(LazyImage):
    """Stages learn from the whole. They are applied to each part alone, so none reaches another."""

    def __init__(self, parts: Sequence[Image]) -> None:
        self.parts = list(parts)
        self.windows, size = stacked_windows([part.shape for part in parts])
        self.shape, self.device = (*size, parts[0].shape[2]), parts[0].device
        self.side, self.bands = min(map(tile_side, parts)), bands_of(parts[0])

    def read(self, window: Window) -> Tensor:
        out = self._blank(*size_of(window))
        for part, place in zip(self.parts, self.windows, strict=True):
            if shared := overlap(place, window):
                out[within(shared, window)] = part[within(shared, place)]
        return out

    def pick(self, mask: Mask) -> Tensor:
        position = mask.cumsum(dtype=np.int32).reshape(mask.shape) - 1
        out = self._blank(int(position[-1, -1]) + 1)
        for part, place in zip(self.parts, self.windows, strict=True):
            if (inside := mask[place]).any():
                out[position[place][inside]] = pixels_at(part, inside)
        return out

    def _blank(self, *size: int) -> Tensor:
        return torch.full(
            (*size, self.shape[2]), torch.nan, dtype=torch.float32, device=self.device
        )


def parts_of(image: Image) -> list[tuple[Image, Window]]:
    """Each image of a stack and its place, or else the image itself."""
    if isinstance(image, Stack):
        return list(zip(image.parts, image.windows, strict=True))
    return [(image, (slice(0, image.shape[0]), slice(0, image.shape[1])))]
