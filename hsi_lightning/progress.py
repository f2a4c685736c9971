"""Reports progress to whoever listens. The library itself draws nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int], AbstractContextManager[Callable[[], object]]]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """``listener(description, total)`` opens a task, and gives the function that advances it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def task(description: str, total: int) -> AbstractContextManager[Callable[[], object]]:
    listener = _listener.get()
    return listener(description, total) if listener and total > 1 else nullcontext(lambda: None)


def track(items: Sequence[T], description: str) -> Iterator[T]:
    with task(description, len(items)) as advance:
        for item in items:
            yield item
            advance()
