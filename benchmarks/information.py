"""The band-to-band NMI matrix of Indian Pines."""

from itertools import combinations

import numpy as np
import torch

from benchmarks import scenes
from benchmarks.timing import DEVICE, seconds
from hsi_lightning import ops

BINS = 32


def _pixels() -> torch.Tensor:
    return torch.tensor(scenes.indian_pines()[0].astype("f4")).flatten(0, 1)


def ours() -> tuple[float, str]:
    pixels = _pixels().to(DEVICE)
    return seconds(lambda: ops.nmi_matrix(ops.quantise(pixels, BINS), BINS), 3), ""


def bincount_loop() -> tuple[float, str]:
    codes = ops.quantise(_pixels(), BINS).numpy().astype(np.intp)

    def entropy(values: np.ndarray) -> float:
        counts = np.bincount(values)
        shares = counts[counts > 0] / len(values)
        return -(shares * np.log2(shares)).sum()

    def work() -> np.ndarray:
        singles, scaled = [entropy(row) for row in codes], codes * BINS
        matrix = np.eye(len(codes))
        for i, j in combinations(range(len(codes)), 2):
            shared = singles[i] + singles[j] - entropy(scaled[i] + codes[j])
            matrix[i, j] = matrix[j, i] = shared / np.sqrt(singles[i] * singles[j])
        return matrix

    return seconds(work, 3), ""
