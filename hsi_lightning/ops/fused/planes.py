"""The planar images that the compiled PRI works on.

One is (rows, channels + 1, stride), and a vector holds 16 neighbouring columns. Row ``i`` and
column ``margin + j`` are pixel (i, j) of the image, padded symmetrically by ``r``. Channels are
filled up with zeros to whole blocks, and the one after them holds each pixel's squared length.
Kernels read past both ends of a row into slack that is always allocated, and never use those lanes.
"""

import math
from typing import Any

import numpy as np

from hsi_lightning.ops.fused.simd import LANES, Floats, compiled, load, splat, store


def rounded_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line. numpy asks for huge pages, which torch does not."""
    flat = np.zeros(math.prod(shape) + LANES, np.float32)
    start = -flat.ctypes.data % (4 * LANES) // 4
    return flat[start : start + math.prod(shape)].reshape(shape)


@compiled
def from_pixels(
    start: int,
    stop: int,
    pixels: Floats,
    centre: Floats,
    row_of: Any,
    column_of: Any,
    margin: int,
    out: Floats,
) -> None:
    for i in range(start, stop):
        for j in range(len(column_of)):
            pixel = pixels[row_of[i], column_of[j]]
            for c in range(len(pixel)):
                out[i, c, margin + j] = pixel[c] - centre[c]
        _measure(out, i)


@compiled
def to_pixels(
    start: int, stop: int, y: Floats, centre: Floats, r: int, margin: int, out: Floats
) -> None:
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for c in range(out.shape[2]):
                out[i, j, c] = y[r + i, c, margin + r + j] + centre[c]


@compiled
def blend(start: int, stop: int, x: Floats, other: Floats, share: float, out: Floats) -> None:
    row = x.shape[1] * x.shape[2]
    for i in range(start, stop):
        for at in range(i * row, (i + 1) * row, LANES):
            store(out, at, load(x, at) + splat(share) * (load(other, at) - load(x, at)))
        _measure(out, i)


@compiled
def pad(start: int, stop: int, y: Floats, row_of: Any, column_of: Any, r: int, margin: int) -> None:
    """Rebuild the symmetric border from the interior."""
    rows, columns = len(row_of), len(column_of)
    for i in range(start, stop):
        for c in range(y.shape[1]):
            source, target = y[r + row_of[i], c], y[i, c]
            for j in range(r if r <= i < rows - r else columns - r):
                target[margin + j] = source[margin + r + column_of[j]]
            for j in range(columns - r, columns):
                target[margin + j] = source[margin + r + column_of[j]]


@compiled
def _measure(y: Floats, i: int) -> None:
    _, depth, stride = y.shape
    lengths = ((i + 1) * depth - 1) * stride
    for j in range(0, stride, LANES):
        total = splat(0)
        for at in range(i * depth * stride + j, lengths, stride):
            total += load(y, at) * load(y, at)
        store(y, lengths + j, total)
