"""Runs kernels that release the GIL on as many threads as torch is allowed."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import torch

MIN_PARTS = 10  # Several for each of a few threads, so that none waits long for another.


def over_ranges(kernel: Callable[..., Any], count: int, *arguments: object) -> list[Any]:
    """``kernel(start, stop, *arguments)`` for ranges that together cover ``range(count)``, in order."""
    threads = torch.get_num_threads()
    parts = max(1, min(max(threads, MIN_PARTS), count))
    results: list[Any] = [None] * parts
    pending = iter(range(parts))

    def work() -> None:
        for part in pending:
            results[part] = kernel(count * part // parts, count * (part + 1) // parts, *arguments)

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(threads, parts) - 1)]
    work()
    for helper in helpers:
        helper.result()
    return results


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """One pool per process, because a forked child inherits a pool without its threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=f"fused-{pid}")
