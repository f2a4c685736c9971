"""What the user should know about their files or their fit. Notes are logged, and kept for reports."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_lists: ContextVar[tuple[list[str], ...]] = ContextVar("lists_of_notes", default=())
_is_quiet: ContextVar[bool] = ContextVar("notes_are_quiet", default=False)


def tell(*notes: str) -> None:
    """Log each note, unless it has been told already within ``collected``."""
    for note in notes:
        lacking = [kept for kept in _lists.get() if note not in kept]
        if len(lacking) == len(_lists.get()) and not _is_quiet.get():
            log.warning(note)
        for kept in lacking:
            kept.append(note)


@contextmanager
def collected(quiet: bool = False) -> Iterator[list[str]]:
    """Gives the list of the notes that are told within. With ``quiet`` they go nowhere else."""
    notes: list[str] = []
    lists = _lists.set((notes,) if quiet else (*_lists.get(), notes))
    is_quiet = _is_quiet.set(quiet or _is_quiet.get())
    try:
        yield notes
    finally:
        _lists.reset(lists)
        _is_quiet.reset(is_quiet)
