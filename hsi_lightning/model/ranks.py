"""This process's place among those that share one job. Alone, it is rank 0 of 1."""

from typing import Any, TypeVar

import torch.distributed as dist

T = TypeVar("T")


def rank() -> int:
    return dist.get_rank() if size() > 1 else 0


def size() -> int:
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1


def my_share(items: list[T]) -> list[T]:
    """A run of ``items``. The shares of all ranks hold each item once, in order."""
    return items[len(items) * rank() // size() : len(items) * (rank() + 1) // size()]


def gather(items: list[T]) -> list[T]:
    """Every rank's items on rank 0, and none on the others."""
    shares: list[Any] | None = [None] * size() if rank() == 0 else None
    dist.gather_object(items, shares)
    return [item for share in shares or () for item in share]


def broadcast(value: T) -> T:
    """Rank 0's ``value``."""
    box = [value]
    if size() > 1:
        dist.broadcast_object_list(box)
    return box[0]
