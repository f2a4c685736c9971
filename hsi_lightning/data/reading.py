"""Builds a scene from files or arrays."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsi_lightning.data.bands import BandRanges, bands_last, parse_bands
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.survey import labelled_fills
from hsi_lightning.errors import InputError, NoLabelsError, shape_text
from hsi_lightning.io.cubes.formats import open_cube, open_label_raster
from hsi_lightning.io.cubes.references import fitted_to, unused_references
from hsi_lightning.io.labels.common import Grid, LabelOptions, Labels
from hsi_lightning.io.labels.formats import SUFFIXES, drawn_labels
from hsi_lightning.io.labels.rasters import raster_labels
from hsi_lightning.io.raster import Raster
from hsi_lightning.io.reading_options import BandAxis
from hsi_lightning.options import check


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
    white: Any = None,
    dark: Any = None,
    mask_fill: bool = True,
    clip_outliers: bool = True,
    quiet: bool = False,
) -> Scene:
    """Open a cube and, if given, its labels. Each is a path or an array.

    The options are the ``data.`` keys of the command line. Pixels are read when they are needed.
    With ``quiet``, the scene's ``notes`` are not logged.
    """
    band_axis = check("data.band_axis", band_axis, BandAxis | None)
    label_nodata = check("data.label_nodata", label_nodata, float | None)
    options = LabelOptions(labels_key, label_field, label_nodata, encoding)
    cube = as_cube(image, image_key)
    if nodata is not None:
        cube = cube.read_with(nodata=check("data.nodata", nodata, float))
    if not check("data.mask_fill", mask_fill, bool):
        cube = cube.read_with(fills=())
    if not check("data.clip_outliers", clip_outliers, bool):
        cube = cube.read_with(clip_outliers=False)
    planes: dict[BandAxis, tuple[int, ...]] = {"last": cube.shape[:2]}
    if not cube.axes_known:
        planes["first"] = cube.shape[1:]
    sizes = [*planes.values(), *([cube.swath.shape] if cube.swath else [])]
    raster = None if labels is None else _label_raster(labels, labels_key, sizes)
    fitting = [axis for axis, plane in planes.items() if raster and raster.shape[:2] == plane]
    assumed = not (cube.axes_known or band_axis or fitting)
    oriented = with_references(bands_last(cube, band_axis, fitting, "data.band_axis"), white, dark)
    # Without labels nothing has settled the axes yet, and a model's band count still may.
    is_open = assumed and labels is None and not oriented.reading.references
    is_open = is_open and oriented.shape == cube.shape
    scene = Scene(replace(oriented, axes_known=not is_open), is_quiet=quiet)
    scene.tell(*cube.notes, *unused_references(oriented))
    if scene.cube.shape[2] == 1:
        scene.tell(
            f"{cube.name} has one band only. If the cube has a file for each band, give their folder "
            "or a pattern such as 'scene_B*.tif'."
        )
    if drop_bands is not None:
        scene.dropped_bands = parse_bands(drop_bands, oriented.shape[2])
    if labels is None:
        return scene
    scene = _labelled(scene, read_labels(raster or labels, scene.grid, options))
    if assumed:
        other = "first" if cube.likely_axis == "last" else "last"
        scene.tell(
            f"{cube.name} is taken as {shape_text(oriented.shape)} (rows x columns x bands). If its "
            f"bands are on the other end, set data.band_axis={other}."
        )
    return scene


def with_references(cube: Raster, white: Any, dark: Any, prefix: str = "data.") -> Raster:
    """``cube`` as (raw - dark) / (white - dark). Each reference is a path, an array or None."""
    for name, source in {"white": white, "dark": dark}.items():
        if source is not None:
            if _path(source) is None and not isinstance(source, Raster | Scene):
                values = _array(source, np.nan)
                source = values.reshape((1,) * (3 - values.ndim) + values.shape)
            scan = as_cube(source)
            is_like = not scan.axes_known and cube.reading.band_axis == "first" and _path(source)
            scan = bands_last(scan, "first" if is_like else "last", [], prefix + "band_axis")
            cube = cube.read_with(**{name: fitted_to(scan, cube, prefix + name)})
    return cube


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
    if raster := _label_raster(source, options.key, [grid.shape, grid.unplaced.shape]):
        labels, name = raster_labels(raster, grid, options.nodata), raster.name
    else:
        path = Path(source).expanduser()
        labels, name = drawn_labels(path, grid, options), str(path)
    if not labels.values.any():
        raise NoLabelsError(" ".join([f"{name} has no labels on {grid.name}.", *labels.notes]))
    return labels


def _labelled(scene: Scene, labels: Labels) -> Scene:
    scene.tell(*labels.notes)
    cube = scene.cube
    if meant := labelled_fills(cube, labels.values):
        cube = cube.read_with(fills=tuple(fill for fill in cube.fills if fill not in meant))
        scene.tell(f"Pixels with {meant[0]:g} in every band are labelled, so they count as data.")
    return replace(scene, cube=cube, annotation=labels)


def _label_raster(source: Any, key: str | None, sizes: list[tuple[int, ...]]) -> Raster | None:
    """None for labels that are drawn onto the cube's grid and have no shape of their own."""
    if isinstance(source, Raster):
        return source
    if path := _path(source):
        if path.suffix.lower() in SUFFIXES:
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
    if scene.annotation and not annotation.names:
        annotation.names, annotation.colours = scene.annotation.names, scene.annotation.colours
    if scene.polygons is not None and annotation.polygons is None:
        annotation.polygons = np.where(annotation.values == scene.labels, scene.polygons, 0)
        annotation.polygons = annotation.polygons if annotation.polygons.any() else None
    return _labelled(scene, annotation)
