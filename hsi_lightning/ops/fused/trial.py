"""A tiny kernel that shows whether this numba still builds ours."""

import numpy as np

from hsi_lightning.ops.fused.compiling import compiled
from hsi_lightning.ops.fused.simd import LANES, Floats, helper, load, splat, sqrt, store


def run() -> None:
    _trial(values := np.full(LANES, 4, np.float32))
    if (values != 3).any():
        raise ArithmeticError(f"a trial gave {values[0]} for 3")


@compiled
def _trial(values: Floats) -> None:
    _root_plus_one(values)


@helper
def _root_plus_one(values: Floats) -> None:
    store(values, 0, sqrt(load(values, 0)) + splat(1))
