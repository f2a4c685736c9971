"""Gathers pixels from an image, a tile at a time."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from hsi_lightning.ops.sampling import stratified
from hsi_lightning.progress import track
from hsi_lightning.tiling.image import Image, LazyImage, is_valid, only_valid, tile_side
from hsi_lightning.tiling.windows import windows

SAMPLE_VALUES = 2**25
MIN_SAMPLE = 1000


def valid_pixels(image: Image) -> Iterator[Tensor]:
    """Every valid pixel, in (N, C) batches."""
    for window in track(windows(image.shape, tile_side(image)), "Statistics"):
        yield only_valid(image[window])


def pixels_at(image: Image, mask: Tensor) -> Tensor:
    """The pixels under an (H, W) mask in row order, (N, C). Other tiles are never computed."""
    mask = mask.cpu()
    if isinstance(image, LazyImage) and mask.any() and (picked := image.pick(mask)) is not None:
        return picked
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
    for mask in ever_finer(image.shape, limit):
        sample = only_valid(pixels_at(image, mask))
        if len(sample) >= min(MIN_SAMPLE, int(mask.sum())):
            break
    return sample


def sample_with_neighbours(image: Image, limit: int) -> tuple[Tensor, Tensor]:
    """As ``sample_pixels``, and the pixels right of and below each; (N, C), (2, N, C).

    A neighbour that is invalid or outside the image is NaN.
    """
    height, width, _ = image.shape
    for mask in ever_finer(image.shape, limit):
        rows, columns = mask.nonzero().T
        own = rows * width + columns
        inside = torch.stack([columns + 1 < width, rows + 1 < height])
        others = own + inside * torch.tensor([[1], [width]])
        mask.view(-1)[others] = True
        read = pixels_at(image, mask)
        position = (mask.flatten().cumsum(0, dtype=torch.int32) - 1).to(image.device)
        valid = is_valid(read[position[own]]).cpu()
        if valid.sum() >= min(MIN_SAMPLE, len(own)):
            break
    outside = ~inside[:, valid, None].to(image.device)
    neighbours = read[position[others[:, valid]]].masked_fill_(outside, torch.nan)
    return read[position[own[valid]]], neighbours


def sample_step(shape: tuple[int, ...], limit: int | None = None) -> int:
    """About how many pixels each sampled one stands for."""
    height, width, channels = shape
    return math.ceil(height * width / (limit or min(2**18, SAMPLE_VALUES // channels)))


def ever_finer(shape: tuple[int, ...], limit: int | None) -> Iterator[Tensor]:
    """Even (H, W) masks, from about ``limit`` pixels to all, for an image that is mostly invalid."""
    height, width, _ = shape
    step = sample_step(shape, limit)
    while True:
        # A step that divides the width would sample a few columns only.
        while math.gcd(step, width) > 1:
            step += 1
        mask = torch.zeros(height * width, dtype=torch.bool)
        mask[::step] = True
        yield mask.view(height, width)
        if step == 1:
            return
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
