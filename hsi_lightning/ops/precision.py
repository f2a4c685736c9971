"""Keeps reduced precision away from arithmetic that cancels."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def full_precision() -> Iterator[None]:
    """Turn off TF32 and autocast. They leave three digits of a² + b² - 2ab, and those cancel."""
    backends = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)  # type: ignore[attr-defined]
    reduced = [(b, b.fp32_precision) for b in backends if b.fp32_precision not in ("ieee", "none")]
    for backend, _ in reduced:
        backend.fp32_precision = "ieee"
    try:
        with without_autocast():
            yield
    finally:
        for backend, precision in reduced:
            backend.fp32_precision = precision


@contextmanager
def without_autocast() -> Iterator[None]:
    with torch.autocast("cuda", enabled=False), torch.autocast("cpu", enabled=False):
        yield


@contextmanager
def inference() -> Iterator[None]:
    """No gradients, and float32 whatever the caller's autocast and default type are."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.no_grad(), without_autocast():
            yield
    finally:
        torch.set_default_dtype(before)
