"""Writes painted pixels as polygons that cover exactly those pixels."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio.features
from affine import Affine
from rasterio.crs import CRS

from hsi_lightning.io.files.atomic import write_text
from hsi_lightning.io.georeference import Georeference
from hsi_lightning.io.raster import Array


class Outline(NamedTuple):
    value: int
    rings: list[
        list[tuple[float, float]]
    ]  # Columns and rows of pixels' corners. Holes follow the shell.


def outlines_of(values: Array) -> list[Outline]:
    """One for each connected patch of an (H, W) int32 map that is not 0."""
    rows, columns = (np.flatnonzero(values.any(axis)) for axis in (1, 0))
    if not len(rows):
        return []
    part = values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    shapes = rasterio.features.shapes(part, part > 0, 4, Affine.translation(columns[0], rows[0]))
    return sorted(Outline(int(value), shape["coordinates"]) for shape, value in shapes)


def write_polygons(
    path: Path,
    outlines: Sequence[Outline],
    fields: Sequence[Mapping[str, Any]],
    where: Georeference | None,
) -> None:
    """As GeoJSON, in the image's own coordinates."""
    features = []
    for outline, properties in zip(outlines, fields, strict=True):
        rings = []
        for columns, rows in (np.transpose(ring) for ring in outline.rings):
            # QGIS draws an image that has no georeferencing downwards from y = 0.
            placed = where.to_map(columns, rows) if where else (columns, -rows)
            rings.append(np.transpose(placed).tolist())
        geometry = {"type": "Polygon", "coordinates": rings}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    layer: dict[str, Any] = {"type": "FeatureCollection"}
    if where and where.crs:
        code = CRS.from_user_input(where.crs).to_epsg(100)
        name = f"urn:ogc:def:crs:EPSG::{code}" if code else where.crs
        layer["crs"] = {"type": "name", "properties": {"name": name}}
    write_text(path, json.dumps(layer | {"features": features}, ensure_ascii=False))
