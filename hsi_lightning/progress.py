"""Reports progress to whoever listens, and lets them stop the work. The library draws nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

from hsi_lightning.errors import CancelledError

T = TypeVar("T")
Listener = Callable[[str, int], AbstractContextManager[Callable[[], object]]]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)
Cancel = Callable[[], bool]
_cancel: ContextVar[Cancel | None] = ContextVar("cancel", default=None)


@contextmanager
def cancellable(cancel: Cancel | None) -> Iterator[None]:
    """Within this, ``cancel`` is asked before each step that ``track`` gives."""
    token = _cancel.set(cancel or _cancel.get())
    try:
        yield
    finally:
        _cancel.reset(token)


def stop_if_cancelled() -> None:
    if (cancel := _cancel.get()) and cancel():
        raise CancelledError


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
            stop_if_cancelled()
            yield item
            advance()
