"""PRI in compiled loops: the iteration, and the update of each pixel from its window's weights."""

import math
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.ops.fused import planes
from hsi_lightning.ops.fused.planes import aligned_zeros, rounded_up
from hsi_lightning.ops.fused.pri_pairs import LOG2_E, compare
from hsi_lightning.ops.fused.simd import (
    BLOCK,
    LANE_NUMBERS,
    LANES,
    Floats,
    add_scaled,
    compiled,
    inlined,
    load,
    load_block,
    prefetch,
    scratch,
    splat,
    store,
    where_above,
    zero_block,
)
from hsi_lightning.ops.fused.threads import over_ranges
from hsi_lightning.ops.padding import symmetric_indices
from hsi_lightning.ops.pri_banded import MIN_MASS

# Up to this |x|² / 2δ² of the centred pixels, a² + b² - 2ab gives kernel values to about 1e-4.
MAX_EXPANDED = 500
CACHED_VECTORS = 2**13  # Half a megabyte, which fits a second-level cache.


def fused_pri(
    image: Tensor, n: int, betas: list[float], delta: float, iterations: int, into: Tensor | None
) -> Tensor:
    """(H, W, C) -> (H, W, len(betas) * C)."""
    height, width, channels = image.shape
    r = n // 2
    rows, strips = height + 2 * r, rounded_up(width + 2 * r, LANES) // LANES
    margin = rounded_up(n - 2 + BLOCK, LANES)
    # An odd number of cache lines, so that the channels spread over the cache's sets.
    stride = (2 * margin + strips * LANES) | LANES
    row_of = symmetric_indices(-r, height + r, height, image.device).numpy()
    column_of = symmetric_indices(-r, width + r, width, image.device).numpy()
    pixels, centre = image.contiguous().numpy(), image.mean((0, 1)).numpy()

    depth = rounded_up(channels, BLOCK) + 1
    x, mean, y, moved = (aligned_zeros(rows, depth, stride) for _ in range(4))
    spare = margin // LANES  # Strips on both sides, for the lanes that look past the image.
    a, b = (aligned_zeros(strips + 2 * spare, rows, n * n, LANES) for _ in range(2))
    if into is None:
        into = torch.from_numpy(np.empty((height, width, len(betas) * channels), np.float32))
    out = into.unflatten(2, (len(betas), channels)).numpy()
    over_ranges(planes.from_pixels, rows, pixels, centre, row_of, column_of, margin, x)
    longest = float(x[:, -1].max()) ** 0.5
    # Under a narrower kernel, rounding alone would take a pixel out of its own reach.
    delta = max(delta, longest * 1e-6, 1e-15)
    scale, expand = -LOG2_E / (2 * delta**2), longest**2 < MAX_EXPANDED * 2 * delta**2

    def potential(p: Floats, q: Floats, reach: int, weights: Floats) -> Floats:
        together = _band_width(strips, (2 * reach + 4) * depth)
        options = (p is q, expand, n, reach, scale, margin, strips, together, weights[spare:])
        return reduce(np.add, over_ranges(compare, strips * rows, p, q, *options))

    def update(current: Floats, gain: Floats, target: Floats) -> None:
        together = _band_width(strips, 2 * (n + BLOCK) * n * BLOCK)
        options = (a, b, current is x, gain, n, margin, strips, together, target)
        over_ranges(
            _update, math.ceil(strips / together) * math.ceil(height / BLOCK), x, current, *options
        )
        over_ranges(planes.pad, rows, target, row_of, column_of, r, margin)

    # While Y = X the update is x + (m - x) / β, so every β shares the weighted mean m.
    update(x, potential(x, x, r, a), mean)
    for index, beta in enumerate(betas):
        over_ranges(planes.blend, rows, x, mean, 1 / beta, y)
        for _ in range(iterations - 1):
            c = potential(y, x, n - 1, a) / np.maximum(potential(y, y, n - 1, b), 1)
            update(y, (c * (1 - beta) / beta).astype(np.float32), moved)
            y, moved = moved, y
        over_ranges(planes.to_pixels, height, y, centre, r, margin, out[:, :, index])
    return into


def _band_width(strips: int, vectors: int) -> int:
    """How many strips of 16 columns go side by side, if each keeps ``vectors`` in the cache.

    Memory is read far faster along a row than down one strip.
    """
    bands = math.ceil(strips / max(1, CACHED_VECTORS // vectors))
    return math.ceil(strips / bands)


@compiled
def _update(
    start: int,
    stop: int,
    x: Floats,
    y: Floats,
    a: Floats,
    b: Floats,
    first: bool,
    gain: Floats,
    n: int,
    margin: int,
    strips: int,
    together: int,
    out: Floats,
) -> None:
    """y + [Σ a (x_j - y) + gain Σ b (y_j - y)] / Σ a, without b in the ``first`` iteration.

    ``start`` and ``stop`` count blocks of rows, in bands of ``together`` strips.
    """
    rows, depth, stride = x.shape
    r, row, height = n // 2, depth * stride, rows - n + 1
    # [strip, row of the block's windows, column of the window, row of the block]; 0 outside a window.
    size = (n + BLOCK) * n * BLOCK
    wa, wb = scratch(together * size), scratch(together * size)
    for item in range(start, stop):
        band, block = divmod(item, math.ceil(height / BLOCK))
        top, left = block * BLOCK, margin + band * together * LANES
        count, across = min(BLOCK, height - top), min(together, strips - band * together)
        for strip, u in np.ndindex(across, count):
            j, at = left + strip * LANES, (strip * size + u * (n * BLOCK + 1)) * LANES
            gains = load(gain, (n + top + u) * stride + j - r)
            _normalise(a, b, j // LANES, top + u + r, n, first, gains, wa[at:], wb[at:])
        for c in range(0, (depth - 1) * stride, BLOCK * stride):
            for strip in range(across):
                j, at = left + strip * LANES, strip * size * LANES
                corner = top * row + c + j - r
                sums = zero_block(), zero_block(), zero_block(), zero_block(), zero_block()
                sums = _add_weighted(sums, x, corner, wa, at, n, n + count - 1)
                if not first:
                    sums = _add_weighted(sums, y, corner, wb, at, n, n + count - 1)
                for u in range(BLOCK):
                    if u < count:
                        _store_channels(out, (top + u + r) * row + j, c, sums[u])


@inlined
def _store_channels(out: Floats, pixel: int, c: int, block: Any) -> None:
    """Also keeps the pixel's squared length up to date."""
    _, depth, stride = out.shape
    length = load(out, pixel + (depth - 1) * stride) if c else splat(0)
    for k in range(BLOCK):
        store(out, pixel + c + k * stride, block[k])
        length += block[k] * block[k]
    store(out, pixel + (depth - 1) * stride, length)


@inlined
def _normalise(
    a: Floats, b: Floats, strip: int, i: int, n: int, first: bool, gain: Any, wa: Floats, wb: Floats
) -> None:
    """The weights that make one row's update Σ wa x_j + Σ wb y_j."""
    spacing, one = BLOCK * LANES, splat(1)
    mass = _gather(a, strip, i, n, first, wa)
    step = where_above(mass, splat(MIN_MASS), one / mass, splat(0))
    for at in range(0, n * n * spacing, spacing):
        store(wa, at, step * load(wa, at))
    if not first:
        _gather(b, strip, i, n, True, wb)
        store(wb, n * n // 2 * spacing, splat(0))
        own = where_above(mass, splat(MIN_MASS), splat(0), one)
        for at in range(0, n * n * spacing, spacing):
            store(wb, at, gain * step * load(wb, at))
            own = own - load(wb, at)
        store(wb, n * n // 2 * spacing, own)


@inlined
def _gather(weights: Floats, strip: int, i: int, n: int, symmetric: bool, out: Floats) -> Any:
    """Copies one row's weights, and sums them. If ``symmetric``, the rows above hold the upper half."""
    _, rows, offsets, _ = weights.shape
    r, per_strip, total = n // 2, rows * offsets * LANES, splat(0)
    for down in range(n):
        for across in range(n):
            offset = down * n + across
            if symmetric and down < r:
                over, lane = divmod(across - r, LANES)
                at = (strip + over) * per_strip + (
                    (i + down - r + 1) * offsets - 1 - offset
                ) * LANES
                here, beyond = (
                    load(weights, at + lane),
                    load(weights, at + per_strip + lane - LANES),
                )
                value = where_above(splat(LANES - lane), load(LANE_NUMBERS, 0), here, beyond)
            else:
                value = load(weights, strip * per_strip + (i * offsets + offset) * LANES)
            store(out, offset * BLOCK * LANES, value)
            total += value
    return total


@inlined
def _add_weighted(sums: Any, z: Floats, corner: int, w: Floats, own: int, n: int, rows: int) -> Any:
    """Adds Σ w_j z_j for a block of rows by a block of channels."""
    _, depth, stride = z.shape
    s0, s1, s2, s3, s4 = sums
    for down in range(rows):
        ahead = corner + (down * depth + BLOCK) * stride
        for at in range(ahead, ahead + BLOCK * stride, stride):
            prefetch(z, at)
            prefetch(z, at + LANES)
            prefetch(z, at + LANES + n - 2)
        for across in range(n):
            values = load_block(z, corner + down * depth * stride + across, stride)
            at = own + (down * n + across) * BLOCK * LANES
            s0 = add_scaled(s0, load(w, at), values)
            s1 = add_scaled(s1, load(w, at + LANES), values)
            s2 = add_scaled(s2, load(w, at + 2 * LANES), values)
            s3 = add_scaled(s3, load(w, at + 3 * LANES), values)
            s4 = add_scaled(s4, load(w, at + 4 * LANES), values)
    return s0, s1, s2, s3, s4
