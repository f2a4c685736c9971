"""Reading an (H, W, C) image that may not fit in memory.

Anything that slices like a tensor is an ``Image``, a tensor included. An invalid pixel is NaN in
every channel, and the helpers here that gather statistics leave it out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import torch
from torch import Tensor

from hsi_lightning.ops.sampling import stratified
from hsi_lightning.progress import track

Window = tuple[slice, slice]
TILE_VALUES = 2**24
SAMPLE_VALUES = 2**25


class Image(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def device(self) -> torch.device: ...

    def __getitem__(self, window: Window, /) -> Tensor: ...


@dataclass(frozen=True)
class Bands:
    """What an image's channels are in the user's file: band numbers from 1, and wavelengths in nm."""

    numbers: list[int]
    wavelengths: list[float] | None = None


def bands_of(image: Image) -> Bands:
    return getattr(image, "bands", None) or Bands(list(range(1, image.shape[2] + 1)))


def tile_side(image: Image) -> int:
    """The side of the tiles in which ``image`` is best read."""
    return getattr(image, "side", None) or math.isqrt(TILE_VALUES // image.shape[2])


def bounded(window: Window, shape: tuple[int, ...]) -> Window:
    """``window`` with explicit ends."""
    rows, columns = (
        slice(*part.indices(size)[:2]) for part, size in zip(window, shape, strict=False)
    )
    return rows, columns


def grown(window: Window, margin: int, shape: tuple[int, ...]) -> Window:
    """``window`` and ``margin`` pixels around it, as far as the image goes."""
    rows, columns = (slice(max(0, part.start - margin), part.stop + margin) for part in window)
    return bounded((rows, columns), shape)


def within(window: Window, outer: Window) -> Window:
    """``window`` counted from the corner of ``outer``."""
    rows, columns = (
        slice(part.start - whole.start, part.stop - whole.start)
        for part, whole in zip(window, outer, strict=True)
    )
    return rows, columns


def windows(shape: tuple[int, ...], side: int) -> list[Window]:
    """Tiles of nearly equal size, at most ``side`` wide, row by row."""

    def cuts(size: int) -> list[slice]:
        count = -(-size // side)
        return [slice(*ends) for ends in pairwise(size * i // count for i in range(count + 1))]

    return [(rows, columns) for rows in cuts(shape[0]) for columns in cuts(shape[1])]


def is_valid(pixels: Tensor) -> Tensor:
    """(..., C) -> (...)."""
    return ~pixels[..., 0].isnan()


def only_valid(pixels: Tensor) -> Tensor:
    """(..., C) -> (N, C)."""
    valid = is_valid(pixels)
    return pixels.flatten(0, -2) if valid.all() else pixels[valid]


def valid_pixels(image: Image) -> Iterator[Tensor]:
    """Every valid pixel, in (N, C) batches."""
    for window in track(windows(image.shape, tile_side(image)), "Statistics"):
        yield only_valid(image[window])


def pixels_at(image: Image, mask: Tensor) -> Tensor:
    """The pixels under an (H, W) mask in row order, (N, C). Other tiles are never computed."""
    mask = mask.cpu()
    width = mask.shape[1]
    flat = mask.flatten().nonzero()[:, 0]
    out = torch.empty(0)
    for rows, columns in windows(image.shape, tile_side(image)):
        down, across = mask[rows, columns].nonzero().T
        if len(down):
            down, across = down + rows.start, across + columns.start
            top, left = int(down[0]), int(across.min())
            tile = image[top : int(down[-1]) + 1, left : int(across.max()) + 1]
            if not len(out):
                out = tile.new_empty(len(flat), tile.shape[2])
            out[torch.searchsorted(flat, down * width + across)] = tile[down - top, across - left]
    return out if len(out) else torch.empty(0, image.shape[2], device=image.device)


def sample_pixels(image: Image, limit: int | None = None) -> Tensor:
    """All valid pixels, or about ``limit`` of them spread evenly whatever the tiling; (N, C)."""
    height, width, channels = image.shape
    step = math.ceil(height * width / (limit or min(2**18, SAMPLE_VALUES // channels)))
    while True:
        # A step that divides the width would sample a few columns only.
        while math.gcd(step, width) > 1:
            step += 1
        mask = torch.zeros(height * width, dtype=torch.bool)
        mask[::step] = True
        sample = only_valid(pixels_at(image, mask.view(height, width)))
        if step == 1 or len(sample) >= min(1000, int(mask.sum())):
            return sample
        step = max(1, step // 16)


def labelled_pixels(image: Image, labels: Tensor) -> tuple[Tensor, Tensor]:
    """Pixels (N, C) under an (H, W) label map, and their class indices (N,) from 0 in id order."""
    mask = labels > 0
    return pixels_at(image, mask), labels[mask].unique(return_inverse=True)[1].to(image.device)


def thinned(labels: Tensor, limit: int) -> Tensor:
    """A label map with about ``limit`` labels at most, taken evenly from each class."""
    flat = labels.flatten()
    pixels = flat.nonzero()[:, 0]
    if len(pixels) <= limit:
        return labels
    kept = pixels[stratified(flat[pixels].unique(return_inverse=True)[1], limit)]
    return torch.zeros_like(flat).index_copy_(0, kept, flat[kept]).view(labels.shape)
