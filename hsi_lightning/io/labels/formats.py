"""Tells the label files that are not rasters apart, by their contents, and reads them."""

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hsi_lightning.errors import InputError
from hsi_lightning.io.files.archives import check_archive
from hsi_lightning.io.files.damage import first_bytes, naming_damage, what_else
from hsi_lightning.io.files.markup import MAX_BYTES, bounded_bytes, parse_xml, read_json
from hsi_lightning.io.files.text import decode, first_words
from hsi_lightning.io.labels.common import Grid, LabelOptions, Labels
from hsi_lightning.io.labels.multispec import project_labels
from hsi_lightning.io.labels.points import point_labels
from hsi_lightning.io.labels.rois import is_roi_text, roi_text_labels, roi_xml_drawing

if TYPE_CHECKING:
    from hsi_lightning.io.labels.shapes import Drawing

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
SUFFIXES = (
    *TABLE_SUFFIXES,
    *(".gpkg", ".geojson", ".json", ".shp", ".fgb", ".kml", ".kmz", ".gml", ".zip", ".xml"),
    *(".project", ".roi", ".xls", ".dbf", ".shx"),
)


def drawn_labels(path: Path, grid: Grid, options: LabelOptions) -> Labels:
    suffix = path.suffix.lower()
    path = path.with_suffix(".shp") if suffix in (".dbf", ".shx") else path
    start = first_bytes(path)
    with naming_damage(path):
        if is_roi_text(first_words(start)):
            return roi_text_labels(path, grid, options)
        if suffix == ".project":
            return project_labels(path, grid)
        if suffix in TABLE_SUFFIXES:
            return point_labels(path, grid, options)
        from hsi_lightning.io.labels.shapes import shape_labels  # Needs the optional packages.

        return shape_labels(read_drawing(path, start, grid, options), grid, options)


def read_drawing(path: Path, start: bytes, grid: Grid, options: LabelOptions) -> "Drawing":
    from hsi_lightning.io.labels import vectors

    if start.startswith(vectors.LAYER_MARKS):
        return vectors.layer_drawing(path, options)
    if start.startswith(b"PK"):
        documents = [name for name in check_archive(path) if name.lower().endswith(".kml")]
        if not documents:
            return vectors.zipped_drawing(path, options)
        with zipfile.ZipFile(path) as archive, archive.open(documents[0]) as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than {MAX_BYTES:,} bytes, the limit for KML.")
        drawing = _xml_drawing(path, data, options)
        return replace(drawing, unreadable=max(drawing.unreadable, len(documents) - 1))
    if first_words(start).startswith("<"):
        return _xml_drawing(path, bounded_bytes(path), options)
    if first_words(start).startswith(("{", "[")) or path.suffix.lower().endswith("json"):
        return _json_drawing(path, grid, options)
    if path.suffix.lower() == ".roi":
        raise InputError(
            f"{path} is in ENVI Classic's or ImageJ's own ROI format. Export it as text."
        )
    raise InputError(
        what_else(path) or f"{path} is damaged, or is not the {path.suffix} file it seems."
    )


def _xml_drawing(path: Path, data: bytes, options: LabelOptions) -> "Drawing":
    from hsi_lightning.io.labels.kml import kml_drawing
    from hsi_lightning.io.labels.vectors import gml_drawing

    root, is_guessed = parse_xml(data, path, options.encoding)
    if root.tag in ("kml", "document"):
        drawing = kml_drawing(path, root, options)
    elif root.tag == "regionsofinterest":
        drawing = roi_xml_drawing(path, root)
    elif root.tag.endswith("featurecollection"):
        drawing = gml_drawing(path, decode(data, path, options.encoding)[0], options)
    else:
        raise InputError(f"{path} is XML of the kind <{root.tag}>, not KML, GML or ENVI's ROIs.")
    return replace(drawing, is_guessed=is_guessed)


def _json_drawing(path: Path, grid: Grid, options: LabelOptions) -> "Drawing":
    from hsi_lightning.io.labels.pictures import coco_drawing, labelme_drawing
    from hsi_lightning.io.labels.vectors import geojson_drawing

    content, is_guessed = read_json(path, options.encoding)
    keys = content.keys() if isinstance(content, dict) else ()
    if "shapes" in keys:
        drawing = labelme_drawing(path, content)
    elif "annotations" in keys:
        drawing = coco_drawing(path, content, grid, options)
    elif "features" in keys or "geometry" in keys:
        drawing = geojson_drawing(path, content, options)
    else:
        raise InputError(
            f"{path} is JSON, but not GeoJSON, LabelMe or COCO. Export it as one of those."
        )
    return replace(drawing, is_guessed=is_guessed)
