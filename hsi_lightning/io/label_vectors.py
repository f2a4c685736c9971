"""Labels from polygons, lines or points: GeoPackage, GeoJSON, Shapefile and their kin."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.features
import rasterio.warp
from affine import Affine

from hsi_lightning.errors import InputError, counted, listed
from hsi_lightning.io.label_rasters import needs_reprojection
from hsi_lightning.io.labels import CLASS_FIELDS, Grid, Labels, number_classes
from hsi_lightning.io.raster import Array
from hsi_lightning.io.text import doubts, read_text

try:
    import pyogrio
    import shapely
except ImportError:
    raise InputError(
        "Reading polygons needs two more packages. Run: pip install pyogrio shapely"
    ) from None


GEOJSON_SUFFIXES = (".geojson", ".json")


def vector_labels(
    path: Path,
    grid: Grid,
    layer: str | None,
    field: str | None,
    nodata: float | None,
    encoding: str | None,
) -> Labels:
    guessed, declared = False, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix.lower() in GEOJSON_SUFFIXES:
            text, guessed = read_text(path, encoding)  # GDAL takes UTF-8 only.
            # GDAL also passes over a malformed feature in silence, so they are counted apart.
            declared = len(json.loads(text).get("features", ()))
            meta, _, wkb, columns = pyogrio.raw.read(text.encode(), force_2d=True)
        else:
            layer = _layer(path, layer)
            meta, _, wkb, columns = pyogrio.raw.read(path, layer, encoding, force_2d=True)
    if not len(wkb):
        raise InputError(f"{path} has no labels: its layer is empty. Were the edits saved?")
    table = dict(zip(meta["fields"], columns, strict=True))
    ids, names = number_classes(table[_class_field(path, list(table), field)], path, nodata)
    shapes = shapely.make_valid(_in_pixels(shapely.from_wkb(wkb, "fix"), meta["crs"], path, grid))

    image = shapely.box(0, 0, grid.shape[1], grid.shape[0])
    drawn = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    inside = shapely.intersects(shapes, image)
    if not inside.any():
        raise InputError(
            f"All {counted(len(ids), 'feature')} of {path} fall outside {grid.name}. "
            "Check that each file has the right CRS."
        )
    used = np.flatnonzero(inside & (ids > 0))
    used = used[np.argsort(ids[used], kind="stable")]
    # Burnt in both orders, a pixel shows the highest and the lowest class that claims it.
    features, reverse = _burn(shapes, used, grid), _burn(shapes, used[::-1], grid)
    class_of = np.append(0, ids).astype(np.int32)
    disputed = class_of[features] != class_of[reverse]
    features[disputed] = 0

    losses = {
        "that could not be read": max(0, declared - len(ids)),
        "without a geometry": int((~drawn).sum()),
        "outside the image": int((drawn & ~inside).sum()),
        "with class 0 or none": int((inside & (ids == 0)).sum()),
    }
    notes = [f"{path}: left out {counted(n, 'feature')} {why}." for why, n in losses.items() if n]
    if clipped := int((~shapely.covered_by(shapes[used], image)).sum()):
        notes.append(f"{path}: clipped {counted(clipped, 'feature')} partly outside the image.")
    if conflicts := int(disputed.sum()):
        notes.append(f"{path}: left out {counted(conflicts, 'pixel')} where classes conflict.")
    if guessed:
        notes += doubts(path, names.values())
    has_areas = (shapely.get_dimensions(shapes[used]) > 0).any()
    parts = [path.with_suffix(s) for s in (".dbf", ".prj") if path.suffix.lower() == ".shp"]
    files = (path, *filter(Path.exists, parts))
    return Labels(
        class_of[features], names, {}, bool(names), features if has_areas else None, files, notes
    )


def _layer(path: Path, wanted: str | None) -> str:
    layers = [name for name, geometry in pyogrio.list_layers(path) if geometry]
    if wanted in layers or (wanted is None and len(layers) == 1):
        return str(wanted or layers[0])
    if not layers:
        raise InputError(f"{path} has no layer of polygons or points.")
    raise InputError(f"{path} has the layers {listed(layers)}. Pick one with data.labels_key=NAME.")


def _class_field(path: Path, fields: list[str], wanted: str | None) -> str:
    by_name = {name.lower(): name for name in fields}
    telling = [name for name in by_name if name not in ("fid", "id", "objectid")] or list(by_name)
    guesses = [*CLASS_FIELDS, *(telling if len(telling) == 1 else [])]
    for name in [wanted.lower()] if wanted else guesses:
        if name in by_name:
            return by_name[name]
    raise InputError(
        f"{path} has no field {wanted or 'class'!r}; its fields are: {listed(fields) or 'none'}. "
        "Name the class field with data.label_field=NAME."
    )


def _in_pixels(shapes: Any, crs: str | None, path: Path, grid: Grid) -> Any:
    target = grid.georeference

    def move(points: Array) -> Array:
        x, y = points.T
        if target is None:
            # QGIS draws an image that has no georeferencing downwards from y = 0.
            return np.column_stack([x, -y if np.median(y) < 0 else y])
        if needs_reprojection(crs, target.crs):
            x, y = map(np.array, rasterio.warp.transform(crs, target.crs, x, y))
        return np.column_stack(~target.transform @ (x, y))

    if target is None and crs and path.suffix.lower() not in GEOJSON_SUFFIXES:
        raise InputError(
            f"{path} has a CRS, but {grid.name} is not georeferenced, so the two cannot be laid "
            "over each other. Georeference the cube, or draw on it in a layer with no CRS."
        )
    try:
        return shapely.transform(shapes, move)
    except Exception as error:  # rasterio lets GDAL's own exception classes through.
        raise InputError(
            f"The coordinates of {path} do not fit its CRS, {crs} ({error}). "
            "Assign the right CRS and save it again."
        ) from error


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
