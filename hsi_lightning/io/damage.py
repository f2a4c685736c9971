"""Turns a missing, wrong or broken file into a message that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hsi_lightning.errors import InputError


def first_bytes(path: Path) -> bytes:
    """The start of a file that exists and is no failed download."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the file inside it.")
    if not path.exists():
        raise InputError(f"{path} does not exist (looked for {path.absolute()}).")
    with reading(path), path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise InputError(f"{path} is empty (0 bytes). Copy or download it again.")
    if start.lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith((b"<!doctype html", b"<html")):
        raise InputError(f"{path} is an HTML page, not data. Its download failed; fetch it again.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not data. Run 'git lfs pull'.")
    return start


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Parsers raise all kinds of exceptions for a broken file, so every kind is caught here."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None
    except Exception as error:
        raise InputError(
            f"{path} is damaged or truncated ({error}). Copy or export it again."
        ) from error
