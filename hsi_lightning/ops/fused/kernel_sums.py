"""Distances, kernels and their weighted sums for 32 pixels at a time, without leaving the cache."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from hsi_lightning.ops.fused.simd import (
    LANES,
    Floats,
    compiled,
    exp2,
    inlined,
    load,
    scratch,
    splat,
    sqrt,
    store,
    where_above,
)
from hsi_lightning.ops.fused.threads import over_ranges

PIXELS = 2 * LANES
WIDTH = 4  # Columns of a product that are summed side by side.
CHUNK = 64  # Basis points whose kernel values are held at once.


def fused_kernel_sums(
    x: Tensor, basis: Tensor, kernels: Sequence[tuple[float, bool]], weights: Tensor
) -> Tensor:
    centre, classes = basis.mean(0), weights.shape[2]
    b = basis - centre
    # With a pixel as (x, |x|², 1), its product with these rows is the squared distance.
    rows = torch.cat([-2 * b, torch.ones_like(b[:, :1]), b.square().sum(1, keepdim=True)], 1)
    rows = F.pad(rows, (0, 0, 0, -len(b) % CHUNK)).unflatten(0, (-1, WIDTH)).transpose(1, 2)
    weights = F.pad(weights, (0, -classes % WIDTH, 0, -len(b) % CHUNK))
    weights = weights.unflatten(2, (-1, WIDTH)).transpose(1, 2)
    rates = np.array([-gamma / math.log(2) for gamma, _ in kernels], np.float32)
    is_smooth = np.array([smooth for _, smooth in kernels])
    out = x.new_empty(len(x), classes)
    arrays = [t.contiguous().numpy() for t in (x, centre, rows, weights, out)]
    over_ranges(_sum, math.ceil(len(x) / PIXELS), *arrays, rates, is_smooth)
    return out


@compiled
def _sum(
    start: int,
    stop: int,
    x: Floats,
    centre: Floats,
    rows: Floats,
    weights: Floats,
    out: Floats,
    rates: Floats,
    is_smooth: Any,
) -> None:
    channels, groups = x.shape[1], weights.shape[1]
    z, totals = scratch(2 * (channels + 2)), scratch(2 * groups * WIDTH)
    squared, values = scratch(2 * CHUNK), scratch(2 * CHUNK)
    for first in range(start * PIXELS, stop * PIXELS, PIXELS):
        count = min(PIXELS, len(x) - first)
        for pixel in range(count):
            norm = np.float32(0)
            for channel in range(channels):
                value = x[first + pixel, channel] - centre[channel]
                z[channel * PIXELS + pixel] = value
                norm += value * value
            z[channels * PIXELS + pixel] = norm
            z[(channels + 1) * PIXELS + pixel] = 1
        totals[:] = 0
        for base in range(0, len(rows) * WIDTH, CHUNK):
            squared[:] = 0
            for point in range(0, CHUNK, WIDTH):
                _add_product(squared, point, rows[(base + point) // WIDTH], 0, channels + 2, z)
            for kernel in range(len(rates)):
                _apply(values, squared, rates[kernel], is_smooth[kernel])
                for group in range(groups):
                    _add_product(totals, group * WIDTH, weights[kernel, group], base, CHUNK, values)
        for pixel in range(count):
            for column in range(out.shape[1]):
                out[first + pixel, column] = totals[column * PIXELS + pixel]


@inlined
def _apply(values: Floats, squared: Floats, rate: float, is_smooth: bool) -> None:
    zero = splat(0)
    for at in range(0, CHUNK * PIXELS, LANES):
        distance = where_above(load(squared, at), zero, load(squared, at), zero)
        power = (distance if is_smooth else sqrt(distance)) * splat(rate)
        store(values, at, exp2(power))


@inlined
def _add_product(out: Floats, row: int, factors: Floats, first: int, count: int, z: Floats) -> None:
    """out[row + w] += Σ_i factors[first + i, w] z[i], for each w below WIDTH. Rows have PIXELS values."""
    at = row * PIXELS
    a0, a1 = load(out, at), load(out, at + LANES)
    b0, b1 = load(out, at + 2 * LANES), load(out, at + 3 * LANES)
    c0, c1 = load(out, at + 4 * LANES), load(out, at + 5 * LANES)
    d0, d1 = load(out, at + 6 * LANES), load(out, at + 7 * LANES)
    for i in range(count):
        z0, z1, own = load(z, i * PIXELS), load(z, i * PIXELS + LANES), np.uint64(first + i)
        a, b = splat(factors[own, 0]), splat(factors[own, 1])
        c, d = splat(factors[own, 2]), splat(factors[own, 3])
        a0, a1, b0, b1 = a0 + a * z0, a1 + a * z1, b0 + b * z0, b1 + b * z1
        c0, c1, d0, d1 = c0 + c * z0, c1 + c * z1, d0 + d * z0, d1 + d * z1
    for index, total in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
        store(out, at + index * LANES, total)
