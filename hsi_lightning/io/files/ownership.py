"""The list of files that we wrote in a folder. Nothing else there is ever deleted or replaced."""

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import xxhash

from hsi_lightning.errors import InputError
from hsi_lightning.io.files.atomic import write_text, writing

FILE = ".written"
# These stay ours whatever happens to them: nobody edits them by hand, and a GIS adds to its sidecar.
BY_NAME_ALONE = (".json", ".ckpt", ".npz", ".safetensors", ".aux.xml")


class Ledger:
    """A line for each file written, with a hash: one that the user has edited since is theirs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.hashes: dict[str, set[str]] = defaultdict(set)
        with suppress(FileNotFoundError):
            for line in (folder / FILE).read_text("utf-8", "replace").splitlines():
                with suppress(ValueError, TypeError):  # A full disk can cut a line short.
                    name, digest = json.loads(line)
                    if not (Path(name).is_absolute() or ".." in Path(name).parts):
                        self.hashes[name].add(digest)

    def owns(self, path: Path) -> bool:
        known = self.hashes.get(self._name(path), ())
        is_open = os.path.lexists(f"{path}-wal")  # A GeoPackage keeps its newest edits there.
        is_plain_file = path.is_file() and not path.is_symlink()
        return bool(known) and is_plain_file and not is_open and _hash(path, path) in known

    def files(self) -> list[Path]:
        return [path for name in self.hashes if self.owns(path := self.folder / name)]

    def is_in_the_way(self, path: Path) -> bool:
        return os.path.lexists(path) and not self.owns(path)

    def refuse_if_in_the_way(self, paths: Iterable[Path], remedy: str) -> None:
        for path in paths:
            if self.is_in_the_way(path):
                how = (
                    "has been changed since it was written"
                    if self._name(path) in self.hashes
                    else "was not written by hsi-lightning"
                )
                raise InputError(f"{path} {how}, and would be replaced. {remedy}")

    def witness(self, path: Path, content: Path) -> None:
        """For ``atomic.witnessed``. Files outside the folder are not its business."""
        if path.absolute().is_relative_to(self.folder.absolute()):
            self.refuse_if_in_the_way([path], "Move it away, and run the command again.")
            self.enter(path, content)

    def enter(self, path: Path, content: Path) -> None:
        name, digest = self._name(path), _hash(path, content)
        if digest not in self.hashes[name]:
            with (
                writing(self.folder / FILE),
                (self.folder / FILE).open("a", encoding="utf-8") as file,
            ):
                file.write("\n" + json.dumps([name, digest]))
            self.hashes[name].add(digest)

    def tidy(self) -> None:
        """Forget the files that are gone, so that a user's file of the same name is not taken for one."""
        self.adopt(self.files())

    def adopt(self, paths: Iterable[Path]) -> None:
        """Start anew with these files."""
        lines = [
            json.dumps([self._name(path), _hash(path, path)]) for path in paths if path.is_file()
        ]
        write_text(self.folder / FILE, "\n".join(lines))
        self.hashes = Ledger(self.folder).hashes

    def _name(self, path: Path) -> str:
        return path.absolute().relative_to(self.folder.absolute()).as_posix()


def _hash(path: Path, content: Path) -> str:
    if path.name.endswith(BY_NAME_ALONE):
        return ""
    with content.open("rb") as file:
        return hashlib.file_digest(file, xxhash.xxh3_64).hexdigest()
