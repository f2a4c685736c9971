"""PRI's kernel values between nearby pixels, and their sums over windows.

Work goes down one band of columns after another, so that the rows in reach stay in the cache.
"""

import math
from typing import Any

import numpy as np

from hsi_lightning.ops.distances import MIN_EXPONENT
from hsi_lightning.ops.fused.simd import (
    BLOCK,
    LANES,
    Floats,
    add_scaled,
    compiled,
    exp2,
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

LOG2_E = math.log2(math.e)
MIN_POWER = MIN_EXPONENT * LOG2_E


@compiled
def compare(
    start: int,
    stop: int,
    y: Floats,
    x: Floats,
    symmetric: bool,
    expand: bool,
    n: int,
    reach: int,
    scale: float,
    margin: int,
    strips: int,
    together: int,
    weights: Floats,
) -> Floats:
    """Kernel values 2 ** (scale * distance²) between ``y`` and the pixels of ``x`` within ``reach``.

    ``start`` and ``stop`` count vectors of ``x``, in bands of ``together`` strips.
    ``weights[strip, i, offset]`` gets the values in each pixel's window, and if ``symmetric`` only
    from its own row down.
    Returns these rows' share of each window's sum over all pairs, at (n + top, margin + left).
    """
    rows, depth, stride = y.shape
    r, side, row = n // 2, 2 * reach + BLOCK, depth * stride
    pairs = scratch(side * side)  # [y's row from the first in reach, x's column likewise]
    sums = np.zeros((rows + n, stride), np.float32)
    for item in range(start, stop):
        band, rest = divmod(item, together * rows)
        i, strip = divmod(rest, min(together, strips - band * together))
        strip += band * together
        j = margin + strip * LANES
        top, bottom = max(0, i - reach), i if symmetric else min(i + reach, rows - 1)
        for k in range(top, bottom + 1, BLOCK):
            for dx in range(0, 2 * reach + 1, BLOCK):
                ours, theirs = k * row + j, i * row + j + dx - reach
                at = ((k - i + reach) * side + dx) * LANES
                if expand:
                    _by_products(y, ours, bottom * row + j, x, theirs, pairs, at, side * LANES)
                else:
                    for u in range(min(BLOCK, bottom + 1 - k)):
                        _by_differences(y, ours + u * row, x, theirs, pairs, at + u * side * LANES)
        for k in range(top, bottom + 1):
            first = (k - i + reach) * side * LANES
            for at in range(first, first + (2 * reach + 1) * LANES, LANES):
                power = load(pairs, at) * splat(scale)
                store(
                    pairs, at, exp2(where_above(power, splat(MIN_POWER), power, splat(MIN_POWER)))
                )
            if abs(i - k) <= r:
                target = ((strip * rows + k) * n + r + i - k) * n
                for dx in range(n):
                    store(
                        weights,
                        (target + dx) * LANES,
                        load(pairs, first + (reach - r + dx) * LANES),
                    )
            if reach > r:
                _sum_runs(pairs, first, LANES, n)
        if reach > r or n == 1:
            _add_to_windows(pairs, side, n, symmetric, sums, (n + i) * stride + j)
    return sums


@inlined
def _by_products(
    y: Floats, ours: int, last: int, x: Floats, theirs: int, out: Floats, at: int, step: int
) -> None:
    """Squared distances of five rows to five shifts, as a² + b² - 2ab: 25 sums for 10 loads."""
    _, depth, stride = y.shape
    row, lengths = depth * stride, (depth - 1) * stride
    y1, y2 = min(ours + row, last), min(ours + 2 * row, last)
    y3, y4 = min(ours + 3 * row, last), min(ours + 4 * row, last)
    s0 = s1 = s2 = s3 = s4 = zero_block()
    for c in range(0, lengths, stride):
        shifts = load_block(x, theirs + c, 1)
        prefetch(x, theirs + c + row + 10)
        prefetch(y, y4 + c + row)
        s0 = add_scaled(s0, load(y, ours + c), shifts)
        s1 = add_scaled(s1, load(y, y1 + c), shifts)
        s2 = add_scaled(s2, load(y, y2 + c), shifts)
        s3 = add_scaled(s3, load(y, y3 + c), shifts)
        s4 = add_scaled(s4, load(y, y4 + c), shifts)
    b2 = load_block(x, theirs + lengths, 1)
    _store_sums(out, at, load(y, ours + lengths), add_scaled(b2, splat(-2), s0))
    _store_sums(out, at + step, load(y, y1 + lengths), add_scaled(b2, splat(-2), s1))
    _store_sums(out, at + 2 * step, load(y, y2 + lengths), add_scaled(b2, splat(-2), s2))
    _store_sums(out, at + 3 * step, load(y, y3 + lengths), add_scaled(b2, splat(-2), s3))
    _store_sums(out, at + 4 * step, load(y, y4 + lengths), add_scaled(b2, splat(-2), s4))


@inlined
def _by_differences(y: Floats, ours: int, x: Floats, theirs: int, out: Floats, at: int) -> None:
    """Squared distances of one row to five shifts. Slower, but nothing cancels."""
    _, depth, stride = y.shape
    s0, s1, s2, s3, s4 = zero_block()
    for c in range(0, (depth - 1) * stride, stride):
        v = load(y, ours + c)
        x0, x1, x2, x3, x4 = load_block(x, theirs + c, 1)
        s0 += (v - x0) * (v - x0)
        s1 += (v - x1) * (v - x1)
        s2 += (v - x2) * (v - x2)
        s3 += (v - x3) * (v - x3)
        s4 += (v - x4) * (v - x4)
    _store_sums(out, at, splat(0), (s0, s1, s2, s3, s4))


@inlined
def _store_sums(out: Floats, at: int, term: Any, block: Any) -> None:
    store(out, at, term + block[0])
    store(out, at + LANES, term + block[1])
    store(out, at + 2 * LANES, term + block[2])
    store(out, at + 3 * LANES, term + block[3])
    store(out, at + 4 * LANES, term + block[4])


@inlined
def _sum_runs(values: Floats, first: int, step: int, n: int) -> None:
    """Of 2n - 1 vectors, replace each of the first n by the sum of n from it on, by adding alone."""
    total = splat(0)
    for k in range(n - 1, -1, -1):
        total += load(values, first + k * step)
        store(values, first + k * step, total)
    total = splat(0)
    for k in range(1, n):
        total += load(values, first + (n - 1 + k) * step)
        store(values, first + k * step, load(values, first + k * step) + total)


@inlined
def _add_to_windows(
    pairs: Floats, side: int, n: int, symmetric: bool, sums: Floats, own: int
) -> None:
    """The run from (u, v) lies in the window that starts n - 1 - u rows up and n - 1 - v left."""
    stride, step = sums.shape[1], side * LANES
    for v in range(n):
        corner = own - (n - 1) * (stride + 1) + v
        if symmetric:  # Each pair with a row above stands for two.
            total = splat(0) - load(pairs, (n - 1) * step + v * LANES)
            for at in range((n - 1) * step + v * LANES, -1, -step):
                total += splat(2) * load(pairs, at)
                store(pairs, at, total)
        else:
            _sum_runs(pairs, v * LANES, step, n)
        for u in range(n):
            at = corner + u * stride
            store(sums, at, load(sums, at) + load(pairs, u * step + v * LANES))
