"""Labels from a CSV of points, as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hsi_lightning.errors import InputError, counted, listed
from hsi_lightning.io.labels import CLASS_FIELDS, Grid, Labels, number_classes
from hsi_lightning.io.text import doubts, read_text

PIXEL_COLUMNS = (("row", "col"), ("row", "column"))
MAP_COLUMNS = (("y", "x"), ("northing", "easting"))
DELIMITERS = ",;\t|"


def point_labels(
    path: Path, grid: Grid, field: str | None, nodata: float | None, encoding: str | None
) -> Labels:
    text, guessed = read_text(path, encoding)
    axes, records = _table(path, text, field)
    lines, downs, acrosses, classes = zip(*records, strict=True)
    down, across = (_numbers(path, lines, cells) for cells in (downs, acrosses))
    if axes in MAP_COLUMNS:
        if grid.georeference is None:
            raise InputError(
                f"{path} has map coordinates, but {grid.name} is not georeferenced. If they are "
                "pixel positions, name the columns row and col, counted from 0."
            )
        across, down = ~grid.georeference.transform @ (across, down)
    # Spreadsheets may write class 3 as 3,0.
    classes = tuple(re.sub(r"^(\d+),0{1,2}$", r"\1", cell) for cell in classes)
    ids, names = number_classes(classes, path, nodata)
    height, width = grid.shape
    inside = (down >= 0) & (down < height) & (across >= 0) & (across < width)
    if not inside.any():
        raise InputError(
            f"All {len(ids):,} points of {path} fall outside {grid.name}; the first is at "
            f"{axes[1]} {acrosses[0]}, {axes[0]} {downs[0]}. Give them in the cube's coordinates."
        )
    used = inside & (ids > 0)
    pixels = down[used].astype(np.int64) * width + across[used].astype(np.int64)
    values = np.zeros(height * width, np.int32)
    values[pixels] = ids[used]
    disputed = np.unique(pixels[values[pixels] != ids[used]])
    values[disputed] = 0

    losses = {
        "outside the image": int((~inside).sum()),
        "with class 0 or none": int((inside & ~used).sum()),
        "in conflict with another class on the same pixel": int(np.isin(pixels, disputed).sum()),
    }
    notes = [f"{path}: left out {counted(n, 'point')} {why}." for why, n in losses.items() if n]
    if guessed:
        notes += doubts(path, names.values())
    return Labels(values.reshape(grid.shape), names, {}, bool(names), files=(path,), notes=notes)


def _table(
    path: Path, text: str, field: str | None
) -> tuple[tuple[str, str], list[tuple[int, str, str, str]]]:
    """The coordinate columns' names, and each record's line, coordinates and class."""
    for delimiter in DELIMITERS:
        rows = _rows(text, delimiter)
        for _, cells in rows:
            header = [cell.lstrip("#").strip().lower() for cell in cells]
            axes = next((a for a in PIXEL_COLUMNS + MAP_COLUMNS if {*a} <= {*header}), None)
            if axes is None:
                continue
            columns = [*map(header.index, axes), _class_column(path, header, axes, field)]
            records = []
            for line, record in rows:
                if any(record[len(header) :]):
                    raise InputError(
                        f"{path}, line {line}, has {len(record)} values under {len(header)} "
                        f"headings. Quote any value that holds {delimiter!r}."
                    )
                if record != cells:
                    down, across, label = ((record + [""] * len(header))[c] for c in columns)
                    records.append((line, down, across, label))
            if not records:
                raise InputError(f"{path} has no labels: there is nothing under its headings.")
            return axes, records
    raise InputError(
        f"{path} has no heading line with x,y,class or row,col,class. "
        f"It starts {text.strip()[:40]!r}."
    )


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        is_comment = bool(cells) and cells[0].startswith("#") and not any(cells[1:])
        if any(cells) and not is_comment:
            yield reader.line_num, cells


def _class_column(path: Path, header: list[str], axes: tuple[str, str], field: str | None) -> int:
    others = [name for name in header if name and name not in axes]
    wanted = [field.lower()] if field else [*CLASS_FIELDS, *(others if len(others) == 1 else [])]
    for name in wanted:
        if name in others:
            return header.index(name)
    raise InputError(
        f"{path} has no column {field or 'class'!r}, only {listed(header)}. "
        "Name the class column with data.label_field=NAME."
    )


def _numbers(path: Path, lines: tuple[int, ...], cells: tuple[str, ...]) -> np.ndarray:
    """A column of numbers. Its decimal mark is the last mark of a value that has no second one."""
    bare = [re.sub(r"[\s'’]", "", cell).replace("−", "-") for cell in cells]
    marked = [cell for cell in bare if "," in cell or "." in cell]
    decisive = [cell for cell in marked if not re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell)]
    decimal = "."
    if decisive:
        last = max(",.", key=decisive[0].rfind)
        decimal = last if decisive[0].count(last) == 1 else ",.".replace(last, "")
    elif grouped := [cell for cell in marked if "," in cell]:
        raise InputError(
            f"{path}, line {lines[bare.index(grouped[0])]}: the comma in {grouped[0]!r} could mark "
            "decimals or thousands. Save the numbers with a decimal point and no separators."
        )
    group = ",.".replace(decimal, "")
    numbers = []
    for line, cell, text in zip(lines, cells, bare, strict=True):
        plain = re.sub(rf"(?<=\d)[{group}](?=\d{{3}}(\D|$))", "", text)
        if not re.fullmatch(rf"[-+]?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d+)?", plain):
            raise InputError(f"{path}, line {line}: the coordinate {cell!r} is not a number.")
        numbers.append(float(plain.replace(",", ".")))
    return np.array(numbers)
