"""Turns drawn polygons, lines and points into labels on the cube's grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.features
from affine import Affine

from hsi_lightning.errors import InputError, NoLabelsError, counted, shape_text
from hsi_lightning.io.files.text import doubts, tidy
from hsi_lightning.io.georeference import WGS84, could_be_degrees, needs_reprojection
from hsi_lightning.io.labels.common import (
    OUTSIDE,
    Grid,
    LabelOptions,
    Labels,
    from_swath,
    number_classes,
)
from hsi_lightning.io.raster import Array, Colour

try:
    import shapely as shapely  # For the readers too, so that each has the message below.
except ImportError:
    raise InputError(
        "Reading polygons needs two more packages. Run: pip install pyogrio shapely"
    ) from None


@dataclass
class Drawing:
    """What every reader of shapes gives: shapely geometries, and a class for each."""

    path: Path
    shapes: Sequence[Any]
    classes: Sequence[object]
    crs: str | None = None
    is_crs_nominal: bool = False  # GeoJSON is in degrees by definition, whatever it was drawn on.
    is_in_pixels: bool = False
    size: tuple[int, int] | None = None  # Of the picture that it was drawn on.
    names: dict[int, str] = field(default_factory=dict)  # If the classes are ids.
    colours: dict[str, Colour] = field(default_factory=dict)  # By class name.
    class_field: str = ""
    other_fields: list[str] = field(default_factory=list)
    table: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # Of a GIS layer: every field.
    unreadable: int = 0
    is_guessed: bool = False  # Its code page.
    companions: tuple[Path, ...] = ()


def shape_labels(drawing: Drawing, grid: Grid, options: LabelOptions) -> Labels:
    path = drawing.path
    if not len(drawing.shapes):
        raise InputError(f"{path} has no labels: its layer is empty. Were the edits saved?")
    is_on_swath = drawing.is_in_pixels and grid.swath and drawing.size != grid.shape
    target = grid.unplaced if is_on_swath else grid
    if drawing.size not in (None, target.shape):
        raise InputError(
            f"{path} was drawn on a picture of {shape_text(drawing.size or ())}, but {grid.name} is "
            f"{shape_text(grid.shape)} (rows x columns). Draw on a picture of the cube's size."
        )
    classes = [1] * len(drawing.shapes) if options.is_mask else drawing.classes
    ids, names = number_classes(classes, path, options.nodata)
    shapes, notes = in_pixels(drawing, target)
    shapes = shapely.make_valid(shapes)
    image = shapely.box(0, 0, target.shape[1], target.shape[0])
    drawn = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    inside = shapely.intersects(shapes, image)
    if not inside.any():
        raise NoLabelsError(
            " ".join(
                [f"All {counted(len(ids), 'feature')} of {path} fall outside {grid.name}.", *notes]
            )
            + " Check that each file has the right CRS."
        )
    used = np.flatnonzero(inside & (ids > 0))
    used = used[np.argsort(ids[used], kind="stable")]
    # Burnt in both orders, a pixel shows the highest and the lowest class that claims it.
    features, reverse = _burn(shapes, used, target), _burn(shapes, used[::-1], target)
    class_of = np.append(0, ids).astype(np.int32)
    disputed = class_of[features] != class_of[reverse]
    features[disputed] = 0
    losses = {
        "that could not be read": drawing.unreadable,
        "without a geometry": int((~drawn).sum()),
        OUTSIDE: int((drawn & ~inside).sum()),
        "with class 0 or none": int((inside & (ids == 0)).sum()),
    }
    notes += [f"{path}: left out {counted(n, 'feature')} {why}." for why, n in losses.items() if n]
    if clipped := int((~shapely.covered_by(shapes[used], image)).sum()):
        notes.append(f"{path}: clipped {counted(clipped, 'feature')} partly {OUTSIDE}.")
    if conflicts := int(disputed.sum()):
        notes.append(f"{path}: left out {counted(conflicts, 'pixel')} where classes conflict.")
    if drawing.is_guessed:
        notes += doubts(path, [*names.values(), *drawing.names.values()])
    colours = {tidy(name): colour for name, colour in drawing.colours.items()}
    labels = Labels(
        class_of[features],
        names or {i: tidy(name) for i, name in drawing.names.items()},
        {i: colours[name] for i, name in names.items() if name in colours},
        numbered_here=bool(names),
        polygons=features if (shapely.get_dimensions(shapes[used]) > 0).any() else None,
        files=(path, *drawing.companions),
        notes=notes,
        feature_count=len(ids),
        outside=set(np.flatnonzero(drawn & ~inside).tolist()),
        class_field=drawing.class_field,
        other_fields=drawing.other_fields,
    )
    return from_swath(labels, grid, path) if is_on_swath else labels


def in_pixels(drawing: Drawing, grid: Grid) -> tuple[Any, list[str]]:
    shapes = np.array(list(drawing.shapes), object)
    path, crs, where, notes = drawing.path, drawing.crs, grid.georeference, []
    if drawing.is_in_pixels:
        return shapes, []
    x, y = shapely.get_coordinates(shapes).T
    if where is None:
        return _without_grid(shapes, drawing, grid)
    if crs is None and could_be_degrees(x, y) and needs_reprojection(WGS84, where.crs):
        columns, rows = where.to_pixels(x, y)
        if not ((abs(columns) <= grid.shape[1]) & (abs(rows) <= grid.shape[0])).any():
            crs = WGS84
            notes.append(f"{path} has no CRS and looks like lon/lat, so it was read as WGS 84.")

    def move(points: Array) -> Array:
        return np.column_stack(where.to_pixels(points[:, 0], points[:, 1], crs))

    try:
        return shapely.transform(shapes, move), notes
    except Exception as error:  # rasterio lets GDAL's own exception classes through.
        raise InputError(
            f"The coordinates of {path} do not fit its CRS, {crs} ({error}). "
            "Assign the right CRS and save it again."
        ) from error


def _without_grid(shapes: Any, drawing: Drawing, grid: Grid) -> tuple[Any, list[str]]:
    """Coordinates are pixel positions, unless they have a CRS or are all smaller than a pixel."""
    x, y = shapely.get_coordinates(shapes).T
    if not len(x):
        return shapes, []
    sizes = np.diff(shapely.bounds(shapes).reshape(-1, 2, 2), axis=1).max((1, 2))
    is_tiny = np.nanmedian(sizes) < 0.5 if np.nanmax(sizes) else max(np.ptp(x), np.ptp(y)) < 3
    has_crs = drawing.crs and not drawing.is_crs_nominal
    if has_crs or (is_tiny and could_be_degrees(x, y) and (x % 0.5).any()):
        raise InputError(
            f"{drawing.path} {'has a CRS' if has_crs else 'is in lon/lat degrees'}, but {grid.name} is "
            "not georeferenced, so the two cannot be laid over each other. Georeference the cube, or "
            "draw on it in a layer with no CRS."
        )
    note = f"{grid.name} is not georeferenced, so {drawing.path} was read as pixel positions."
    # QGIS draws an image that has no georeferencing downwards from y = 0.
    return shapely.transform(shapes, lambda p: p * (1, -1 if y.mean() < 0 else 1)), [note]


def _burn(shapes: Any, order: Array, grid: Grid) -> Array:
    """Each pixel's last feature, from 1. A sliver that holds no pixel centre gets one pixel."""
    out = np.zeros(grid.shape, np.int32)

    def draw(geometries: Any, numbers: Array) -> None:
        if len(numbers):
            pairs = zip(geometries, (numbers + 1).tolist(), strict=True)
            rasterio.features.rasterize(pairs, out=out, transform=Affine.identity())

    draw(shapes[order], order)
    missed = order[~np.isin(order + 1, out[out > 0])]
    draw(shapely.point_on_surface(shapes[missed]), missed)
    return out
