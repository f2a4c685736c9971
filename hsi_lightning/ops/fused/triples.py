"""The joint entropy of every triple of variables, in one compiled loop."""

import math
from typing import Any

import numpy as np
import torch
from numba import uint64
from torch import Tensor

from hsi_lightning.ops.fused.compiling import compiled
from hsi_lightning.ops.fused.threads import over_ranges


def fused_triple_entropies(
    x: Tensor, y: Tensor, z: Tensor, bins: int, is_upper: bool = False
) -> Tensor:
    """Bin numbers (X, N), (Y, N), (Z, N) -> bits (X, Y, Z).

    With ``is_upper``, only the entries (i, j, k) with k >= i are meaningful.
    """
    if any(codes.min() < 0 or codes.max() >= bins for codes in (x, y, z)):
        raise ValueError(f"bin numbers must run from 0 to {bins - 1}")
    samples = x.shape[1]
    counts = np.arange(samples + 1)
    n_log_n = counts * np.log2(counts.clip(1))
    # Unsigned, so that numba need not allow for negative indices.
    kind = np.uint16 if len(z) * bins <= 2**16 else np.uint32
    slots = np.add(z.numpy().astype(kind).T, bins * np.arange(len(z), dtype=kind), order="C")
    first, second = (codes.contiguous().numpy() for codes in (x, y))
    sums = np.zeros((len(x) * len(y), len(z)))
    over_ranges(_sum_cells, len(sums), first, second, slots, bins, is_upper, n_log_n, sums)
    entropies = (math.log2(samples) - sums / samples).clip(0)
    return torch.from_numpy(entropies).view(len(x), len(y), len(z))


@compiled
def _sum_cells(
    start: int,
    stop: int,
    x: Any,
    y: Any,
    slots: Any,
    bins: int,
    is_upper: bool,
    n_log_n: Any,
    sums: Any,
) -> None:
    """Takes the samples one (x, y) cell at a time, so that the histograms of every z stay in the cache."""
    samples, variables = slots.shape
    counts = np.zeros(variables * bins, np.uint32)
    earlier = np.empty(samples, np.int64)  # Links the samples of a cell.
    for pair in range(start, stop):
        i, j = divmod(pair, len(y))
        last, first = np.full(bins * bins, -1), i if is_upper else 0
        for sample in range(samples):
            cell = x[i, sample] * bins + y[j, sample]
            earlier[sample], last[cell] = last[cell], sample
        for cell in range(bins * bins):
            sample = last[cell]
            if sample < 0:
                continue
            while sample >= 0:
                for k in range(uint64(first), uint64(variables)):
                    counts[slots[sample, k]] += 1
                sample = earlier[sample]
            for k in range(first, variables):
                total = 0.0
                for count in counts[k * bins : (k + 1) * bins]:
                    total += n_log_n[count]
                sums[pair, k] += total
            counts[:] = 0
