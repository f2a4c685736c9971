"""Builds a scene from files or arrays."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsi_lightning.data.bands import BandAxis, BandRanges, bands_last, parse_bands
from hsi_lightning.data.scene import Scene
from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.io.damage import first_bytes, reading
from hsi_lightning.io.formats import open_cube, open_label_raster
from hsi_lightning.io.label_points import point_labels
from hsi_lightning.io.label_rasters import raster_labels
from hsi_lightning.io.labels import Grid, Labels
from hsi_lightning.io.multispec import project_labels
from hsi_lightning.io.raster import Raster
from hsi_lightning.options import check

VECTOR_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".kml", ".gml", ".zip")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class LabelOptions:
    key: str | None = None
    field: str | None = None
    nodata: float | None = None
    encoding: str | None = None


def read_scene(
    image: Any,
    labels: Any = None,
    *,
    image_key: str | None = None,
    labels_key: str | None = None,
    band_axis: BandAxis | None = None,
    drop_bands: BandRanges | None = None,
    nodata: float | None = None,
    label_field: str | None = None,
    label_nodata: float | None = None,
    encoding: str | None = None,
) -> Scene:
    """Open a cube and, if given, its labels. Each is a path or an array.

    The options are the ``data.`` keys of the command line. Pixels are read when they are needed.
    """
    band_axis = check("data.band_axis", band_axis, BandAxis | None)
    label_nodata = check("data.label_nodata", label_nodata, float | None)
    options = LabelOptions(labels_key, label_field, label_nodata, encoding)
    cube = as_cube(image, image_key)
    if nodata is not None:
        cube = replace(cube, nodata=check("data.nodata", nodata, float))

    planes: dict[BandAxis, tuple[int, ...]] = {"last": cube.shape[:2]}
    if not cube.axes_known:
        planes["first"] = cube.shape[1:]
    raster = None if labels is None else _label_raster(labels, labels_key, list(planes.values()))
    fitting = [axis for axis, plane in planes.items() if raster and raster.shape[:2] == plane]
    assumed = not (cube.axes_known or band_axis or fitting)
    cube = bands_last(cube, band_axis, fitting, "data.band_axis")
    if cube.wavelengths is not None and len(cube.wavelengths) != cube.shape[2]:
        cube = replace(cube, wavelengths=None)

    # Without labels nothing has settled the axes yet, and a model's band count still may.
    scene = Scene(replace(cube, axes_known=not assumed or labels is not None))
    if drop_bands is not None:
        scene.dropped_bands = parse_bands(drop_bands, cube.shape[2])
    if labels is not None:
        scene.annotation = read_labels(raster or labels, scene.grid, options)
        scene.tell(*scene.annotation.notes)
        if assumed:
            scene.tell(
                f"{cube.name} is {shape_text(cube.shape)}, taken as rows x columns x bands. "
                "If its bands come first, set data.band_axis=first."
            )
    return scene


def as_cube(image: Any, key: str | None = None, key_option: str = "data.image_key") -> Raster:
    if isinstance(image, Scene):
        return image.cube
    if isinstance(image, Raster):
        return image
    if path := _path(image):
        return open_cube(path, key, key_option)
    values = _array(image, np.nan)
    if values.ndim != 3:
        raise InputError(f"The cube has shape {values.shape}; it must be (rows, columns, bands).")
    return Raster.of_array(values, "the cube", axes_known=False)


def read_labels(source: Any, grid: Grid, options: LabelOptions) -> Labels:
    """Labels from any kind of source, on the cube's grid. There is at least one."""
    if raster := _label_raster(source, options.key, [grid.shape]):
        labels, name = raster_labels(raster, grid, options.nodata), raster.name
    else:
        path = Path(source).expanduser()
        labels, name = _drawn_labels(path, grid, options), str(path)
    if not labels.values.any():
        raise InputError(" ".join([f"{name} has no labels on {grid.name}.", *labels.notes]))
    return labels


def _drawn_labels(path: Path, grid: Grid, options: LabelOptions) -> Labels:
    first_bytes(path)
    with reading(path):
        if path.suffix.lower() in TABLE_SUFFIXES:
            return point_labels(path, grid, options.field, options.nodata, options.encoding)
        if path.suffix.lower() == ".project":
            return project_labels(path, grid)
        from hsi_lightning.io.label_vectors import vector_labels  # Needs the optional packages.

        return vector_labels(
            path, grid, options.key, options.field, options.nodata, options.encoding
        )


def _label_raster(source: Any, key: str | None, sizes: list[tuple[int, ...]]) -> Raster | None:
    """None for labels that are drawn onto the cube's grid and have no shape of their own."""
    if isinstance(source, Raster):
        return source
    if path := _path(source):
        if path.suffix.lower() in (*VECTOR_SUFFIXES, *TABLE_SUFFIXES, ".project"):
            return None
        return open_label_raster(path, key, sizes, "data.labels_key")
    values = _array(source, 0)
    if values.ndim not in (2, 3):
        raise InputError(f"The labels have shape {values.shape}; they must be (rows, columns).")
    return Raster.of_array(values, "the label array")


def _path(source: Any) -> Path | None:
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def _array(source: Any, masked: float) -> np.ndarray:
    if isinstance(source, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(source), masked, source.data)
    return np.asarray(source.detach().cpu() if hasattr(source, "detach") else source)


def with_labels(scene: Any, labels: Any) -> Scene:
    """A scene, an array or a path as a scene, with ``labels`` in place of its own if they are given."""
    if not isinstance(scene, Scene):
        return read_scene(scene, labels)
    if labels is None:
        return scene
    if scene.annotation is None and not scene.cube.axes_known:
        read = read_scene(scene.cube, labels)
        scene.tell(*read.notes)
        return replace(scene, cube=read.cube, annotation=read.annotation)
    annotation = read_labels(labels, scene.grid, LabelOptions())
    scene.tell(*annotation.notes)
    if scene.annotation and not annotation.names:
        annotation.names, annotation.colours = scene.annotation.names, scene.annotation.colours
    return replace(scene, annotation=annotation)
