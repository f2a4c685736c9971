"""A file appears under its name whole or not at all."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from hsi_lightning.errors import InputError

PARTIAL = ".partial"

Witness = Callable[[Path, Path], None]  # Takes a file's name to be, and its finished content.
_witness: ContextVar[Witness | None] = ContextVar("witness", default=None)
_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which is renamed to ``path`` once it is safely on the disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    with together() as waiting, writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        waiting[path] = partial
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if witness := _witness.get():
            witness(path, partial)


@contextmanager
def together() -> Iterator[dict[Path, Path]]:
    """No file that is written inside appears unless all of them could be written."""
    if (waiting := _waiting.get()) is not None:
        yield waiting
        return
    waiting = {}
    token = _waiting.set(waiting)
    try:
        yield waiting
        for path, partial in waiting.items():
            with writing(path):
                partial.replace(path)
    finally:
        _waiting.reset(token)
        for partial in waiting.values():
            with suppress(OSError):
                partial.unlink()


@contextmanager
def witnessed(witness: Witness) -> Iterator[None]:
    """``witness`` sees each file just before it appears, and may refuse it."""
    token = _witness.set(witness)
    try:
        yield
    finally:
        _witness.reset(token)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} could not be written: {error.strerror or error}.") from error


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as file:
        file.write(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", errors="backslashreplace"))
