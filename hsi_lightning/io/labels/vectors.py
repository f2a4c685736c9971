"""Shapes from a GIS layer: GeoPackage, GeoJSON, Shapefile and their kin."""

import json
import re
import tempfile
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from hsi_lightning.errors import InputError, listed
from hsi_lightning.io.files.archives import check_archive
from hsi_lightning.io.files.damage import first_bytes
from hsi_lightning.io.labels.common import LabelOptions, class_field
from hsi_lightning.io.labels.shapes import Drawing

try:
    import pyogrio
    import shapely
except ImportError:
    raise InputError(
        "Reading polygons needs two more packages. Run: pip install pyogrio shapely"
    ) from None

LAYER_SUFFIXES = (".shp", ".gpkg", ".fgb")
LAYER_MARKS = (b"SQLite format", b"\0\0\x27\x0a", b"fgb")


def layer_drawing(path: Path, options: LabelOptions) -> Drawing:
    with warnings.catch_warnings(action="ignore"):
        layers = [name for name, geometry in pyogrio.list_layers(path) if geometry]
        layer = _one_of(layers, options.key, path)
        drawing = _drawing(
            path, pyogrio.raw.read(path, layer, options.encoding, force_2d=True), options
        )
    parts = [path.with_suffix(s) for s in (".dbf", ".prj") if path.suffix.lower() == ".shp"]
    return replace(drawing, companions=tuple(filter(Path.exists, parts)))


def gml_drawing(path: Path, text: str, options: LabelOptions) -> Drawing:
    """From a copy without the addresses of its schemas, which GDAL would fetch."""
    text = re.sub(
        r"""\s[\w:]*(schemaLocation|href)\s*=\s*("[^"]*"|'[^']*')""", "", text, flags=re.I
    )
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.stem + ".gml")
        copy.write_text(re.sub(r"^\s*<\?xml[^>]*>", "", text), encoding="utf-8")
        return replace(layer_drawing(copy, options), path=path)


def geojson_drawing(path: Path, content: Any, options: LabelOptions) -> Drawing:
    features = content.get("features", [content])
    stated = content.get("crs") or {}
    if str(stated.get("type", "")).lower() in ("link", "url"):
        raise InputError(
            f"{path} gives its CRS as a link, which is not fetched. Name the CRS in it."
        )
    if re.search(r"://(?!www\.opengis\.net/)", name := str(stated.get("properties", ""))):
        raise InputError(f"{path} gives its CRS as an address, which is not fetched. Name the CRS.")
    for feature in features:  # An early draft of the format let each geometry link to a CRS.
        if isinstance(feature, dict) and isinstance(feature.get("geometry"), dict):
            feature["geometry"].pop("crs", None)
    text = json.dumps(
        {"type": "FeatureCollection", **({"crs": stated} if stated else {}), "features": features}
    )
    with warnings.catch_warnings(action="ignore"):
        drawing = _drawing(path, pyogrio.raw.read(text.encode(), force_2d=True), options)
    # GDAL passes over a malformed feature in silence, so they are counted apart.
    return replace(
        drawing,
        unreadable=max(0, len(features) - len(drawing.shapes)),
        is_crs_nominal=not stated or bool(re.search("CRS84|4326", name)),
    )


def zipped_drawing(path: Path, options: LabelOptions) -> Drawing:
    """A layer in a zip file, in any folder of it."""
    members = [PurePosixPath(name) for name in check_archive(path)]
    layers = {m.stem: m for m in members if m.suffix.lower() in LAYER_SUFFIXES}
    if not layers:
        raise InputError(f"{path} holds no Shapefile or GeoPackage, only {listed(members, 5)}.")
    if len(layers) < sum(m.suffix.lower() in LAYER_SUFFIXES for m in members):
        layers = {str(m.with_suffix("")): m for m in members if m.suffix.lower() in LAYER_SUFFIXES}
    main = layers[_one_of(list(layers), options.key if len(layers) > 1 else None, path)]
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
        for member in members:
            if member.with_suffix("") == main.with_suffix(""):
                Path(folder, "layer" + member.suffix.lower()).write_bytes(archive.read(str(member)))
        copy = Path(folder, "layer" + main.suffix.lower())
        if not first_bytes(copy).startswith(LAYER_MARKS):
            raise InputError(f"{main} in {path} is not what its name says.")
        inner = (
            options if copy.suffix == ".gpkg" and len(layers) == 1 else replace(options, key=None)
        )
        try:
            return replace(layer_drawing(copy, inner), path=path, companions=())
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(path))) from None


def _drawing(path: Path, layer: Any, options: LabelOptions) -> Drawing:
    meta, _, wkb, columns = layer
    if not len(wkb):
        return Drawing(path, [], [])
    shapes = shapely.from_wkb(wkb, "fix")
    if options.is_mask:
        return Drawing(path, shapes, [], meta["crs"])
    table = dict(zip(meta["fields"], columns, strict=True))
    field, others = class_field(table, options.field, path)
    return Drawing(
        path, shapes, table[field], meta["crs"], class_field=field, other_fields=others, table=table
    )


def _one_of(layers: list[str], wanted: str | None, path: Path) -> str:
    if wanted in layers or (wanted is None and len(layers) == 1):
        return str(wanted or layers[0])
    if not layers:
        raise InputError(f"{path} has no layer of polygons or points.")
    raise InputError(f"{path} has the layers {listed(layers)}. Pick one with data.labels_key=NAME.")
