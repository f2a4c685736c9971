"""The SVMs of ``ops.svm`` by sequential minimal optimisation (Platt 1998; Fan et al. 2005).

With β = y α, a pair of classes minimises ½ βᵀ(K + 1 + I / 2C) β - yᵀβ. One more variable, -Σβ, with
no bounds and a kernel value of 1 with itself alone, turns the "+ 1" into the constraint Σβ = 0.
"""

from itertools import accumulate, combinations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.ops.fused.simd import (
    LANE_NUMBERS,
    LANES,
    Floats,
    compiled,
    inlined,
    load,
    scratch,
    splat,
    store,
    where_above,
)
from hsi_lightning.ops.fused.threads import over_ranges

TOLERANCE = 1e-3
MAX_STEPS = 500_000
BARRED = 1e15


def fused_svm(
    kernel: Tensor, counts: list[int], cost: float, start: Tensor | None
) -> tuple[Tensor, bool]:
    """``alpha``, and whether every pair converged."""
    alpha = np.zeros((len(kernel), len(counts))) if start is None else start.numpy().copy()
    pairs = np.array(list(combinations(range(len(counts)), 2)), np.int64).reshape(-1, 2)
    edges = np.array([0, *accumulate(counts)])
    options = (kernel.contiguous().numpy(), pairs, edges, 0.5 / cost, MAX_STEPS, alpha)
    converged = all(over_ranges(_solve_pairs, len(pairs), *options))
    return torch.from_numpy(alpha), converged


@compiled
def _solve_pairs(
    start: int,
    stop: int,
    kernel: Floats,
    pairs: Any,
    edges: Any,
    ridge: float,
    steps: int,
    alpha: Any,
) -> bool:
    converged = True
    for c, k in pairs[start:stop]:
        spans = (edges[c], edges[c + 1], edges[k], edges[k + 1])
        ours, theirs = alpha[spans[0] : spans[1], k], alpha[spans[2] : spans[3], c]
        beta = np.concatenate((ours, -theirs, np.array([theirs.sum() - ours.sum()])))
        converged &= _optimise(kernel, spans, ridge, steps, beta)
        for i in range(len(ours)):
            ours[i] = beta[i]
        for i in range(len(theirs)):
            theirs[i] = -beta[len(ours) + i]
    return converged


@compiled
def _optimise(kernel: Floats, spans: Any, ridge: float, steps: int, beta: Any) -> bool:
    """Each step moves weight from one variable to another, in place."""
    positives, extra = spans[1] - spans[0], len(beta) - 1
    vectors = extra // LANES + 1
    gradient, row_i, row_j = scratch(vectors), scratch(vectors), scratch(vectors)
    # BARRED where a variable is at the bound on that side, and in the last vector's spare lanes.
    cannot_rise, cannot_fall, lanes = scratch(vectors), scratch(vectors), scratch(2)
    cannot_rise[extra + 1 :] = BARRED
    cannot_fall[extra + 1 :] = BARRED
    for i in range(extra + 1):
        gradient[i] -= 1 if i < positives else -1 if i < extra else 0
        _mark_bounds(i, beta, positives, cannot_rise, cannot_fall)
        if beta[i]:
            _copy_row(kernel, spans, ridge, i, row_i)
            for at in range(0, extra + 1, LANES):
                store(gradient, at, load(gradient, at) + splat(beta[i]) * load(row_i, at))

    for _ in range(steps):
        best, where = splat(-BARRED), splat(0)
        for at in range(0, extra + 1, LANES):
            slope = splat(0) - load(gradient, at) - load(cannot_rise, at)
            best, where = _better(slope, at, best, where)
        i = _best_lane(best, where, lanes)
        _copy_row(kernel, spans, ridge, i, row_i)

        best, where = splat(0), splat(i)
        for at in range(0, extra + 1, LANES):
            gap = load(gradient, at) - load(cannot_fall, at) - splat(gradient[i])
            curvature = splat(1.00001 + ridge) - load(row_i, at)
            gain = where_above(gap, splat(TOLERANCE), gap * gap / curvature, splat(0))
            best, where = _better(gain, at, best, where)
        j = _best_lane(best, where, lanes)
        if j == i:
            return True
        _copy_row(kernel, spans, ridge, j, row_j)

        step = (gradient[j] - gradient[i]) / max(row_i[i] + row_j[j] - 2.0 * row_i[j], 1e-9)
        if positives <= i < extra:
            step = min(step, -beta[i])
        if j < positives:
            step = min(step, beta[j])
        beta[i] += step
        beta[j] -= step
        _mark_bounds(i, beta, positives, cannot_rise, cannot_fall)
        _mark_bounds(j, beta, positives, cannot_rise, cannot_fall)
        for at in range(0, extra + 1, LANES):
            change = splat(step) * (load(row_i, at) - load(row_j, at))
            store(gradient, at, load(gradient, at) + change)
    return False


@inlined
def _mark_bounds(i: int, beta: Any, positives: int, no_rise: Floats, no_fall: Floats) -> None:
    no_rise[i] = BARRED if positives <= i < len(beta) - 1 and beta[i] >= 0 else 0
    no_fall[i] = BARRED if i < positives and beta[i] <= 0 else 0


@inlined
def _copy_row(kernel: Floats, spans: Any, ridge: float, i: int, out: Floats) -> None:
    """Row ``i`` of the pair's matrix."""
    positives = spans[1] - spans[0]
    extra = positives + spans[3] - spans[2]
    if i == extra:
        out[:] = 0
        out[i] = 1
        return
    row = kernel[spans[0] + i if i < positives else spans[2] + i - positives]
    _copy(row[spans[0] : spans[1]], out)
    _copy(row[spans[2] : spans[3]], out[positives:])
    out[extra] = 0
    out[i] += ridge


@inlined
def _copy(source: Floats, target: Floats) -> None:
    whole = len(source) // LANES * LANES
    for at in range(0, whole, LANES):
        store(target, at, load(source, at))
    for at in range(whole, len(source)):
        target[at] = source[at]


@inlined
def _better(value: Any, at: int, best: Any, where: Any) -> Any:
    index = splat(at) + load(LANE_NUMBERS, 0)
    return where_above(value, best, value, best), where_above(value, best, index, where)


@inlined
def _best_lane(best: Any, where: Any, lanes: Floats) -> int:
    store(lanes, 0, best)
    store(lanes, LANES, where)
    winner = 0
    for lane in range(1, LANES):
        if lanes[lane] > lanes[winner]:
            winner = lane
    return int(lanes[LANES + winner])
