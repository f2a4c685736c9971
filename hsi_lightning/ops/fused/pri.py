"""PRI in compiled loops.

Images are planar, (rows, C, stride), and a vector holds 16 neighbouring columns. Row ``i`` and
column ``MARGIN + j`` of such an array are pixel (i, j) of the symmetrically padded image. Distances
are sums of squared differences, so nothing cancels. The kernels read past the last column into
slack that is always allocated and finite, and those lanes are never used.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from hsi_lightning.ops.distances import MIN_EXPONENT
from hsi_lightning.ops.fused.simd import LANES, exp2, load, splat, store, where_above
from hsi_lightning.ops.fused.threads import over_ranges
from hsi_lightning.ops.padding import symmetric_indices
from hsi_lightning.ops.pri_banded import MIN_MASS

Planes = NDArray[np.float32]
LOG2_E = math.log2(math.e)
MIN_POWER = MIN_EXPONENT * LOG2_E
OFFSETS_AT_ONCE = 5
compiled = njit(nogil=True, cache=True)


def fused_pri(image: Tensor, n: int, betas: list[float], delta: float, iterations: int) -> Tensor:
    """(H, W, C) -> (H, W, len(betas) * C)."""
    height, width, channels = image.shape
    r = n // 2
    rows, margin = height + 2 * r, _whole_vectors(n - 1)
    stride = margin + _whole_vectors(width + 2 * r) + _whole_vectors(n + OFFSETS_AT_ONCE)
    row_of = symmetric_indices(-r, height + r, height, image.device).numpy()
    column_of = symmetric_indices(-r, width + r, width, image.device).numpy()
    scale = -LOG2_E / (2 * delta**2)
    pixels = image.contiguous().numpy()

    x, mean, y, moved = (_zeros(rows, channels, stride) for _ in range(4))
    a, b = (_zeros(rows, n * n, stride) for _ in range(2))
    cross, own = (_zeros(rows, 2 * n - 1, stride) for _ in range(2))
    out = np.empty((height, width, len(betas), channels), np.float32)

    def compare(p: Planes, q: Planes, reach: int, weights: Planes, sums: Planes) -> None:
        over_ranges(_compare, rows, p, q, p is q, n, reach, scale, margin, width, weights, sums)
        if p is q:
            over_ranges(_mirror, height, weights, n, margin, width)

    def update(current: Planes, gain: float, target: Planes) -> None:
        over_ranges(_update, height, x, current, a, b, cross, own, gain, n, margin, width, target)
        over_ranges(_pad, rows, target, row_of, column_of, r, margin)

    over_ranges(_to_planes, rows, pixels, row_of, column_of, margin, x)
    # While Y = X the update is x + (m - x) / β, so every β shares the weighted mean m.
    compare(x, x, r, a, cross)
    update(x, 0.0, mean)
    for index, beta in enumerate(betas):
        over_ranges(_blend, rows, x, mean, 1 / beta, y)
        for _ in range(iterations - 1):
            compare(y, x, n - 1, a, cross)
            compare(y, y, n - 1, b, own)
            update(y, (1 - beta) / beta, moved)
            y, moved = moved, y
        over_ranges(_to_pixels, height, y, r, margin, index, out)
    return torch.from_numpy(out).flatten(2)


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def _zeros(*shape: int) -> Planes:
    """Zeros that start on a cache line. numpy asks for huge pages, which torch does not."""
    flat = np.zeros(math.prod(shape) + LANES, np.float32)
    start = -flat.ctypes.data % (4 * LANES) // 4
    return flat[start : start + math.prod(shape)].reshape(shape)


@njit(inline="always")
def _gauss(distance: Any, scale: float) -> Any:
    power = distance * splat(scale)
    floor = splat(MIN_POWER)
    return exp2(where_above(power, floor, power, floor))


@compiled
def _compare(
    start: int,
    stop: int,
    y: Planes,
    x: Planes,
    symmetric: bool,
    n: int,
    reach: int,
    scale: float,
    margin: int,
    width: int,
    weights: Planes,
    sums: Planes,
) -> None:
    """Kernel values between rows of ``y`` and the rows of ``x`` within ``reach``.

    ``weights[i, offset]`` gets those inside each pixel's window. ``sums[i, n - 1 + dy, j]`` gets
    the sum over the pairs of rows i and i + dy that lie in columns j to j + n - 1.
    """
    rows, channels, stride = y.shape
    r = n // 2
    end = margin + width + 2 * r
    planes = np.zeros((2 * reach + OFFSETS_AT_ONCE, stride), np.float32)
    running = np.zeros(stride, np.float32)
    for i in range(start, stop):
        for dy in range(0 if symmetric else max(-reach, -i), min(reach, rows - 1 - i) + 1):
            for j in range(margin, end, LANES):
                for first in range(0, 2 * reach + 1, OFFSETS_AT_ONCE):
                    ours = i * channels * stride + j
                    theirs = (i + dy) * channels * stride + j + first - reach
                    s0 = s1 = s2 = s3 = s4 = splat(0)
                    for c in range(0, channels * stride, stride):
                        v = load(y, ours + c)
                        d0 = v - load(x, theirs + c)
                        d1 = v - load(x, theirs + c + 1)
                        d2 = v - load(x, theirs + c + 2)
                        d3 = v - load(x, theirs + c + 3)
                        d4 = v - load(x, theirs + c + 4)
                        s0 += d0 * d0
                        s1 += d1 * d1
                        s2 += d2 * d2
                        s3 += d3 * d3
                        s4 += d4 * d4
                    at = first * stride + j
                    store(planes, at, s0)
                    store(planes, at + stride, s1)
                    store(planes, at + 2 * stride, s2)
                    store(planes, at + 3 * stride, s3)
                    store(planes, at + 4 * stride, s4)
            for offset in range(2 * reach + 1):
                for at in range(offset * stride + margin, offset * stride + end, LANES):
                    store(planes, at, _gauss(load(planes, at), scale))
            if abs(dy) <= r:
                for dx in range(n):
                    target = (i * n * n + (r + dy) * n + dx) * stride
                    for j in range(margin, end, LANES):
                        store(weights, target + j, load(planes, (reach - r + dx) * stride + j))
            if reach == n - 1:
                _sum_pairs(planes, n, margin, width, running, sums, i * (2 * n - 1) + n - 1 + dy)


@njit(inline="always")
def _sum_pairs(
    planes: Planes, n: int, margin: int, width: int, running: Planes, sums: Planes, row: int
) -> None:
    """Box sums by additions alone: ``running[j]`` holds the pairs from j to at most j + span."""
    stride = planes.shape[1]
    end = margin + width + n - 1
    for span in range(n):
        for j in range(margin, end, LANES):
            pairs = load(planes, (n - 1 + span) * stride + j)
            if span:
                pairs += load(planes, (n - 1 - span) * stride + j + span) + load(running, j)
            store(running, j, pairs)
        for j in range(margin, margin + width, LANES):
            total = load(running, j + n - 1 - span)
            if span:
                total += load(sums, row * stride + j)
            store(sums, row * stride + j, total)


@compiled
def _mirror(start: int, stop: int, weights: Planes, n: int, margin: int, width: int) -> None:
    """Fill in the upper half of each window from the rows above, which compared downwards."""
    r, stride = n // 2, weights.shape[2]
    for i in range(start + r, stop + r):
        for offset in range(r * n):
            dy, dx = offset // n - r, offset % n - r
            source = ((i + dy + 1) * n * n - 1 - offset) * stride + dx
            for j in range(margin + r, margin + r + width, LANES):
                store(weights, (i * n * n + offset) * stride + j, load(weights, source + j))


@compiled
def _update(
    start: int,
    stop: int,
    x: Planes,
    y: Planes,
    a: Planes,
    b: Planes,
    cross: Planes,
    own: Planes,
    gain: float,
    n: int,
    margin: int,
    width: int,
    out: Planes,
) -> None:
    """y + [Σ a (x_j - y) + gain c Σ b (y_j - y)] / Σ a, for the image's rows start to stop."""
    _, channels, stride = x.shape
    r, row = n // 2, channels * stride
    wa = np.empty((n * n, LANES), np.float32)
    wb = np.empty((n * n, LANES), np.float32)
    for i in range(start, stop):
        for j in range(margin, margin + width, LANES):
            mass = splat(0)
            for k in range(n * n):
                at = ((i + r) * n * n + k) * stride + j + r
                store(wa, k * LANES, load(a, at))
                store(wb, k * LANES, load(b, at))
                mass += load(a, at)
            factor = splat(0)
            if gain:
                factor = splat(gain) * _potential_ratio(cross, own, n, i, j)
            step = where_above(mass, splat(MIN_MASS), splat(1) / mass, splat(0))
            for c in range(0, channels, 3):
                # Three channels share each weight's load. The last ones may be done twice.
                p0 = i * row + c * stride + j
                p1 = i * row + min(c + 1, channels - 1) * stride + j
                p2 = i * row + min(c + 2, channels - 1) * stride + j
                mid = r * row + r
                y0, y1, y2 = load(y, p0 + mid), load(y, p1 + mid), load(y, p2 + mid)
                u0, u1, u2 = _pull(x, wa, n, row, p0, p1, p2, y0, y1, y2)
                if gain:
                    v0, v1, v2 = _pull(y, wb, n, row, p0, p1, p2, y0, y1, y2)
                    u0, u1, u2 = u0 + factor * v0, u1 + factor * v1, u2 + factor * v2
                store(out, p0 + mid, y0 + step * u0)
                store(out, p1 + mid, y1 + step * u1)
                store(out, p2 + mid, y2 + step * u2)


@njit(inline="always")
def _pull(
    z: Planes, w: Planes, n: int, row: int, p0: int, p1: int, p2: int, y0: Any, y1: Any, y2: Any
) -> Any:
    """Σ w_j (z_j - y) over a window, for three channels."""
    s0 = s1 = s2 = splat(0)
    for dy in range(n):
        for dx in range(n):
            weight = load(w, (dy * n + dx) * LANES)
            s0 += weight * (load(z, p0 + dy * row + dx) - y0)
            s1 += weight * (load(z, p1 + dy * row + dx) - y1)
            s2 += weight * (load(z, p2 + dy * row + dx) - y2)
    return s0, s1, s2


@njit(inline="always")
def _potential_ratio(cross: Planes, own: Planes, n: int, i: int, j: int) -> Any:
    """The paper's c for the windows whose corner is (i, j)."""
    stride = cross.shape[2]
    between = same_row = other_rows = splat(0)
    for u in range(n):
        level = ((i + u) * (2 * n - 1) + n - 1) * stride + j
        same_row += load(own, level)
        for dy in range(-u, n - u):
            between += load(cross, level + dy * stride)
        for dy in range(1, n - u):
            other_rows += load(own, level + dy * stride)
    return between / (same_row + other_rows + other_rows + splat(MIN_MASS))


@compiled
def _pad(
    start: int, stop: int, y: Planes, row_of: Any, column_of: Any, r: int, margin: int
) -> None:
    """Rebuild the symmetric border from the interior, and clear the slack behind it."""
    rows, channels, stride = y.shape
    columns = len(column_of)
    for i in range(start, stop):
        inside = r <= i < rows - r
        for c in range(channels):
            source, target = y[r + row_of[i], c], y[i, c]
            for j in range(r if inside else columns - r):
                target[margin + j] = source[margin + r + column_of[j]]
            for j in range(columns - r, columns):
                target[margin + j] = source[margin + r + column_of[j]]
            for j in range(margin + columns, min(margin + columns + LANES, stride)):
                target[j] = 0


@compiled
def _blend(start: int, stop: int, x: Planes, mean: Planes, share: float, out: Planes) -> None:
    row = x.shape[1] * x.shape[2]
    for at in range(start * row, stop * row, LANES):
        store(out, at, load(x, at) + splat(share) * (load(mean, at) - load(x, at)))


@compiled
def _to_planes(
    start: int, stop: int, pixels: Planes, row_of: Any, column_of: Any, margin: int, out: Planes
) -> None:
    for i in range(start, stop):
        for j in range(len(column_of)):
            for c in range(pixels.shape[2]):
                out[i, c, margin + j] = pixels[row_of[i], column_of[j], c]


@compiled
def _to_pixels(
    start: int, stop: int, y: Planes, r: int, margin: int, index: int, out: Planes
) -> None:
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for c in range(out.shape[3]):
                out[i, j, index, c] = y[r + i, c, margin + r + j]
