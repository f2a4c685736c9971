"""The band-to-band NMI matrix of Indian Pines."""

from itertools import combinations

import torch

from benchmarks import scenes
from benchmarks.timing import DEVICE, seconds
from hsi_lightning import ops

BINS, TIMED_PAIRS = 32, 2000


def _pixels() -> torch.Tensor:
    return torch.tensor(scenes.indian_pines()[0].astype("f4")).flatten(0, 1)


def ours() -> tuple[float, str]:
    pixels = _pixels().to(DEVICE)
    return seconds(lambda: ops.nmi_matrix(ops.quantise(pixels, BINS), BINS), 3), ""


def scikit_learn() -> tuple[float, str]:
    from sklearn.metrics import normalized_mutual_info_score as nmi

    pairs = list(combinations(ops.quantise(_pixels(), BINS).numpy(), 2))
    timed = pairs[:: len(pairs) // TIMED_PAIRS]
    spent = seconds(lambda: [nmi(a, b, average_method="geometric") for a, b in timed])
    return spent * len(pairs) / len(
        timed
    ), f"extrapolated from {len(timed):,} of {len(pairs):,} pairs"
