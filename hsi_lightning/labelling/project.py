"""A folder of labels. Each action goes into its journal first, and then into ordinary label files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from threading import RLock
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from hsi_lightning.data.classes import LabelClass, classes_of
from hsi_lightning.errors import InputError, advice_on
from hsi_lightning.io.files import journal
from hsi_lightning.io.files.atomic import witnessed, write_text, writing
from hsi_lightning.io.files.damage import naming_damage
from hsi_lightning.io.files.ownership import Ledger
from hsi_lightning.io.files.table_text import comma_separated
from hsi_lightning.io.labels.common import Labels
from hsi_lightning.io.labels.outlines import Outline, outlines_of, write_polygons
from hsi_lightning.io.raster import hex_colour
from hsi_lightning.labelling import PROJECT_FILE, sources
from hsi_lightning.labelling.history import Action, History, runs_of
from hsi_lightning.labelling.sources import CLASS_FIELD, Image, Sources

JOURNAL, CLASSES, IMAGES = "journal.jsonl", "classes.csv", "images.csv"
KEPT_PIXELS = 300, 2500


@dataclass(frozen=True)
class Painted:
    """An image's labels."""

    strokes: list[tuple[int, int, int]]  # Those that it was made from: number, class and identity.
    outlines: list[Outline]  # Their values are strokes' numbers.
    class_ids: list[int]  # Of each outline.
    pixels: dict[int, int]  # By class.
    extent: float  # The sum of its strokes' sides, were they square.


@contextmanager
def opened(folder: Path, given: dict[str, Any]) -> Iterator["Project"]:
    """One process at a time has a project."""
    found = sources.open_sources(folder, given)
    if not (folder / PROJECT_FILE).exists():
        ours = [folder / name for name in (JOURNAL, CLASSES, IMAGES, "labels", "run", "checks")]
        Ledger(folder).refuse_if_in_the_way(ours, "Set another output_dir.")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock", timeout=0, thread_local=False).acquire()
    except Timeout:
        raise InputError(
            f"Another hsi-label has {folder} open. Use the link that it printed, or stop it first."
        ) from None
    with lock:
        found.save(folder)
        yield Project(folder, found)


class Project:
    def __init__(self, folder: Path, found: Sources) -> None:
        self.folder, self.images, self.options = folder, found.images, found.options
        self.lock, self.ledger = RLock(), Ledger(folder)
        self.version = 0  # Counts every change,
        self.revision = 0  # and this those to the labelled pixels.
        self.painted: dict[str, Painted] = {}
        self.notices: list[str] = []
        self.problem = ""  # Why the label files are behind the journal.
        self._written: dict[Path, object] = {}
        with naming_damage(folder / JOURNAL):
            actions = journal.entries(folder / JOURNAL)
            self.history = History(actions)
            self.contents = self.history.contents()
        self.keys = {action.get("key") for action in actions}
        self.ledger.tidy()
        self._bring_in(found.brought)
        self._refresh()

    @property
    def classes(self) -> dict[int, LabelClass]:
        return self.contents.classes

    def label_file(self, image: Image) -> Path:
        return self.folder / "labels" / f"{image.name}.geojson"

    def label_files(self) -> list[Path | None]:
        return [self.label_file(x) if self.painted[x.name].outlines else None for x in self.images]

    @property
    def kept_pixels(self) -> int:
        """For the model. A stroke's pixels repeat each other, and a map's time follows their number."""
        extent = sum(painted.extent for painted in self.painted.values())
        return int(np.clip(round(2 * extent, -2), *KEPT_PIXELS))

    def do(self, action: Action) -> None:
        """Once this returns, no kill can lose it."""
        with self.lock:
            journal.append(self.folder / JOURNAL, action)
            self.keys.add(action.get("key"))
            self.history.add(action)
            self.contents = self.history.contents()
            self._refresh()

    def training_words(self) -> list[str]:
        """The arguments with which ``hsi-train`` makes the page's map."""
        first = self.images[0]
        files = [self.folder / IMAGES, "split=cv"]
        options = self.options | {"classes": self.folder / CLASSES, "label_field": CLASS_FIELD}
        if len(self.images) == 1:
            files = [first.files["image"], self.label_file(first)]
            options |= {key: path for key, path in first.files.items() if key != "image"}
        keys = (
            f"data.{k}={str(v).lower() if isinstance(v, bool) else v}" for k, v in options.items()
        )
        kept = f"head.max_pixels={self.kept_pixels}"
        return [
            *map(str, files),
            *keys,
            kept,
            f"output_dir={self.folder / 'run'}",
            "overwrite=true",
        ]

    def _bring_in(self, brought: dict[str, Labels]) -> None:
        """The user's own labels of each image are copied in once, as one action that can be undone."""
        new = {
            name: x
            for name, x in brought.items()
            if f"brought {name} {x.digest()}" not in self.keys
        }
        ids = {c.name.casefold(): c.id for c in self.classes.values()}
        for name, labels in new.items():
            classes, table = [], {}
            for c in classes_of(labels):
                if c.name.casefold() not in ids:
                    is_free = c.id not in ids.values() and not (
                        labels.numbered_here and self.classes
                    )
                    spare = max([self.history.last_class_id, *ids.values()]) + 1
                    ids[c.name.casefold()] = c.id if is_free else spare
                    classes.append([ids[c.name.casefold()], c.name, c.colour])
                table[c.id] = ids[c.name.casefold()]
            pixels = np.flatnonzero(labels.values)
            groups = 0 if labels.polygons is None else labels.polygons.flat[pixels].astype(np.int64)
            keys = (groups << 32) + labels.values.flat[pixels].astype(np.int64)
            parts = np.split(
                pixels[keys.argsort(stable=True)],
                np.unique(keys, return_counts=True)[1].cumsum()[:-1],
            )
            strokes = [
                [name, table[int(labels.values.flat[part[0]])], runs_of(part)] for part in parts
            ]
            self.do(
                {"key": f"brought {name} {labels.digest()}", "classes": classes, "strokes": strokes}
            )

    def _refresh(self) -> None:
        for image in self.images:
            own = self.contents.strokes.get(image.name, [])
            strokes = [(s.number, s.class_id, id(s.runs)) for s in own]
            if image.name not in self.painted or self.painted[image.name].strokes != strokes:
                self.painted[image.name] = self._painted(image, strokes)
                self.revision += 1
        self.version += 1
        try:
            with witnessed(self._witness):
                self._write_files()
            self.problem = ""
        except InputError as error:
            self.problem = advice_on(error)

    def _painted(self, image: Image, strokes: list[tuple[int, int, int]]) -> Painted:
        if not strokes:
            return Painted([], [], [], {}, 0)
        numbers = self.contents.painted(image.name, image.scene.grid.shape)
        class_of, outlines = {number: i for number, i, _ in strokes}, outlines_of(numbers)
        pixels: dict[int, int] = {}
        present, sizes = np.unique(numbers[numbers > 0], return_counts=True)
        for number, size in zip(present, sizes, strict=True):
            pixels[class_of[number]] = pixels.get(class_of[number], 0) + int(size)
        class_ids = [class_of[each.value] for each in outlines]
        return Painted(strokes, outlines, class_ids, pixels, float(np.sqrt(sizes).sum()))

    def _write_files(self) -> None:
        classes = sorted(self.classes.values(), key=lambda c: c.id)
        for image in self.images:
            painted, path = self.painted[image.name], self.label_file(image)
            fields = [
                {"class": self.classes[i].name, CLASS_FIELD: i, "stroke": outline.value}
                for outline, i in zip(painted.outlines, painted.class_ids, strict=True)
            ]
            if (fields or path.exists()) and self._written.get(path) != (painted, fields):
                write_polygons(path, painted.outlines, fields, image.scene.georeference)
                self._written[path] = painted, fields
        rows = [{"id": c.id, "name": c.name, "colour": hex_colour(c.colour)} for c in classes]
        texts = {self.folder / CLASSES: comma_separated(rows) if rows else "id,name,colour\n"}
        if len(self.images) > 1:
            texts[self.folder / IMAGES] = comma_separated(list(self._image_rows()))
        for path, text in texts.items():
            if self._written.get(path) != text:
                write_text(path, text)
                self._written[path] = text

    def _image_rows(self) -> Iterator[dict[str, str]]:
        for image, labels in zip(self.images, self.label_files(), strict=True):
            paths = {"image": image.files["image"], "labels": labels, **image.files}
            yield {
                k: sources.seen_from(self.folder, path) if path else "" for k, path in paths.items()
            }

    def _witness(self, path: Path, content: Path) -> None:
        """A file that was edited in another program is the user's."""
        if self.ledger.is_in_the_way(path):
            names = (path.with_stem(f"{path.stem}.edited{number or ''}") for number in count())
            aside = path.rename(next(name for name in names if not os.path.lexists(name)))
            self.notices.append(
                f"{path.name} was changed in another program. Those changes are not shown here, and are "
                f"kept in {aside}."
            )
        self.ledger.enter(path, content)
