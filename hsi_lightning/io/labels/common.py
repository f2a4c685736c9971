"""What every label reader returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xxhash

from hsi_lightning.errors import InputError, listed
from hsi_lightning.io.files.text import tidy
from hsi_lightning.io.georeference import Georeference, Swath
from hsi_lightning.io.raster import Array, Colour

OUTSIDE = "outside the image"
MAX_CLASSES = 1000
MAX_CLASS_ID = 2**31 - 1
CLASS_FIELDS = ("class", "label", "class_name", "classname", "class_id", "classid", "category")


@dataclass(frozen=True)
class Grid:
    """The cube's pixels, onto which labels are brought."""

    name: str
    shape: tuple[int, int]
    georeference: Georeference | None
    swath: Swath | None = None

    @property
    def unplaced(self) -> "Grid":
        """The pixels as the sensor recorded them."""
        return Grid(self.name, self.swath.shape, None) if self.swath else self


@dataclass(frozen=True)
class ClassTable:
    """The user's own ids, names and colours. A row may lack any of the three."""

    path: Path
    rows: list[tuple[int | None, str, Colour | None]]


@dataclass(frozen=True)
class LabelOptions:
    key: str | None = None
    field: str | None = None
    nodata: float | None = None
    encoding: str | None = None
    classes: ClassTable | None = None
    is_mask: bool = False  # Shapes only mark an area, so they need no class.


@dataclass
class Labels:
    """An (H, W) map of class ids, 0 for unlabelled, and what the reader has to say about it."""

    values: Array
    names: dict[int, str] = field(default_factory=dict)
    colours: dict[int, Colour] = field(default_factory=dict)
    numbered_here: bool = False  # The file had only names or colours, so the ids are ours.
    polygons: Array | None = None  # (H, W): each pixel's polygon, from 1.
    files: tuple[Path, ...] = ()
    notes: list[str] = field(default_factory=list)
    feature_count: int = 0  # The file's polygons or points,
    outside: set[int] = field(default_factory=set)  # and those of them that miss the image.
    class_field: str = ""  # The field or column that holds the classes,
    other_fields: list[str] = field(default_factory=list)  # and others that could have been meant.

    def digest(self) -> str:
        return xxhash.xxh3_64_hexdigest(self.values.astype("<i4").tobytes())


def class_ids(values: Array, source: object) -> Array:
    """``values`` as int32, if they are whole numbers that can stand for classes."""
    found = np.unique(values[values != 0]) * 1
    if len(fractional := found[found != np.round(found)]):
        raise InputError(
            f"{source} holds fractional labels such as {fractional[0]:g}. Class ids are whole "
            "numbers; if the file was resampled, do that again with nearest neighbour."
        )
    if len(outside := found[(found < 0) | (found.astype(float) > MAX_CLASS_ID)]):
        raise InputError(
            f"{source} holds the label {outside[0]:g}, but class ids run from 1 to "
            f"{MAX_CLASS_ID:,}. If it means unlabelled, set data.label_nodata={outside[0]:g}."
        )
    check_class_count(len(found), source)
    return values.astype(np.int32)


def class_field(
    table: Mapping[str, Sequence[object]], wanted: str | None, source: object
) -> tuple[str, list[str]]:
    """The field that holds the classes, and the others that could have been meant."""
    by_name = {name.lower(): name for name in table}
    distinct = {name: len({str(value) for value in table[name]}) for name in table}
    telling = [name for name in by_name if name not in ("fid", "id", "objectid")] or list(by_name)
    guesses = [*CLASS_FIELDS, *(telling if len(telling) == 1 else [])]
    # The Semi-Automatic Classification Plugin counts class_id up with each polygon.
    if {"class_id", "macroclass_id"} <= by_name.keys():
        subclass = by_name["class_id"]
        guesses = (
            ["macroclass_id", *guesses] if distinct[subclass] == len(table[subclass]) else guesses
        )
    for name in [wanted.lower()] if wanted else guesses:
        if name in by_name:
            others = [by_name[other] for other in telling if other != name]
            repeats = [o for o in others if 1 < distinct[o] < len(table[o]) or "class" in o.lower()]
            return by_name[name], repeats
    raise InputError(
        f"{source} has no field {wanted or 'class'!r}; its fields are: {listed(table) or 'none'}. "
        "Name the class field with data.label_field=NAME."
    )


def from_swath(labels: Labels, grid: Grid, source: object) -> Labels:
    """Labels in the sensor's geometry, moved to the grid as the cube was."""
    if grid.swath:
        labels.values = grid.swath.place(labels.values)
        labels.polygons = None if labels.polygons is None else grid.swath.place(labels.polygons)
        labels.notes.append(
            f"{source} is in the swath's rows and columns, and was put on its grid."
        )
    return labels


def check_class_count(count: int, source: object) -> None:
    if count > MAX_CLASSES:
        raise InputError(
            f"{source} has {count:,} different labels, and the limit is {MAX_CLASSES:,} classes. "
            "Is this the right file or field?"
        )


def number_classes(
    classes: Sequence[object], source: object, nodata: float | None
) -> tuple[Array, dict[int, str]]:
    """An id for each entry of a class column, 0 for blanks. Text is numbered alphabetically.

    Names that differ only in letter case or spacing are one class, under its first spelling.
    """
    texts = ["" if c is None or c != c else tidy(str(c)) for c in classes]
    try:
        numbers = np.array([text or 0 for text in texts], float)
    except ValueError:
        spellings = {text.casefold(): text for text in reversed(texts) if text}
        check_class_count(len(spellings), source)
        ids = {key: number for number, key in enumerate(sorted(spellings), 1)}
        values = np.array([ids.get(text.casefold(), 0) for text in texts], np.int32)
        return values, {number: spellings[key] for key, number in ids.items()}
    return class_ids(np.where(np.isnan(numbers) | (numbers == nodata), 0, numbers), source), {}
