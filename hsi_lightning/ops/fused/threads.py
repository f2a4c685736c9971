"""Runs kernels that release the GIL on as many threads as torch is allowed."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import torch


def over_ranges(kernel: Callable[..., None], count: int, *arguments: object) -> None:
    """Call ``kernel(start, stop, *arguments)`` on ranges that together cover ``range(count)``."""
    threads = max(1, min(torch.get_num_threads(), count))
    first, *others = pairwise(count * part // threads for part in range(threads + 1))
    pool = _pool(os.getpid())
    jobs = [pool.submit(kernel, start, stop, *arguments) for start, stop in others]
    kernel(*first, *arguments)
    for job in jobs:
        job.result()


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """One pool per process, because a forked child inherits a pool without its threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=f"fused-{pid}")
