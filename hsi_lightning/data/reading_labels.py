"""Reads labels from any kind of source onto a cube's grid."""

from functools import partial
from pathlib import Path
from typing import Any

from hsi_lightning.data.sources import as_array, as_path
from hsi_lightning.errors import InputError, NoLabelsError
from hsi_lightning.io.cubes.formats import open_label_raster
from hsi_lightning.io.labels.class_table import with_class_table
from hsi_lightning.io.labels.common import Grid, LabelOptions, Labels
from hsi_lightning.io.labels.formats import SUFFIXES, drawn_labels, is_layer
from hsi_lightning.io.labels.rasters import raster_labels
from hsi_lightning.io.labels.turns import read_turned
from hsi_lightning.io.raster import Raster


def read_labels(source: Any, grid: Grid, options: LabelOptions) -> Labels:
    """There is at least one."""
    read = partial(_read, source, options)
    labels = read(grid) if options.turn in (None, "none") else read_turned(read, grid, options.turn)
    return with_class_table(labels, options.classes) if options.classes else labels


def label_raster(source: Any, key: str | None, sizes: list[tuple[int, ...]]) -> Raster | None:
    """None for labels that are drawn onto the cube's grid and have no shape of their own."""
    if isinstance(source, Raster):
        return source
    if path := as_path(source):
        try:
            is_drawn = path.suffix.lower() in SUFFIXES
            return None if is_drawn else open_label_raster(path, key, sizes, "data.labels_key")
        except InputError:
            if is_layer(path):
                return None
            raise
    values = as_array(source, 0)
    if values.ndim not in (2, 3):
        raise InputError(f"The labels have shape {values.shape}; they must be (rows, columns).")
    return Raster.of_array(values, "the label array")


def _read(source: Any, options: LabelOptions, grid: Grid) -> Labels:
    if raster := label_raster(source, options.key, [grid.shape, grid.unplaced.shape]):
        labels, name = raster_labels(raster, grid, options.nodata), raster.name
    else:
        path = Path(source).expanduser()
        labels, name = drawn_labels(path, grid, options), str(path)
    if not labels.values.any():
        raise NoLabelsError(" ".join([f"{name} has no labels on {grid.name}.", *labels.notes]))
    return labels
