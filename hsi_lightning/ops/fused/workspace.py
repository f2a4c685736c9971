"""Memory that successive kernels share, since the system must clear every page that it hands out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

CACHE_LINE = 64
_kept: ContextVar[list[NDArray[np.float32]] | None] = ContextVar("kept", default=None)


@contextmanager
def one_workspace() -> Iterator[None]:
    """Within this, ``workspace`` gives the same memory again. Ask for the largest first."""
    token = _kept.set([])
    try:
        yield
    finally:
        _kept.reset(token)


def workspace(*shape: int) -> NDArray[np.float32]:
    """An array that starts on a cache line. It holds zeros, or what its last user left."""
    kept, size = _kept.get(), math.prod(shape)
    if kept is None:
        return aligned_zeros(*shape)
    if not kept or len(kept[0]) < size:
        kept[:] = [aligned_zeros(size)]
    return kept[0][:size].reshape(shape)


def aligned_zeros(*shape: int) -> NDArray[np.float32]:
    """Zeros that start on a cache line. numpy asks for huge pages, which torch does not."""
    flat = np.zeros(math.prod(shape) + CACHE_LINE // 4, np.float32)
    start = -flat.ctypes.data % CACHE_LINE // 4
    return flat[start : start + math.prod(shape)].reshape(shape)
