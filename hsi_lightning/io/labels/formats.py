"""Tells the label files that are not rasters apart, by their contents, and reads them."""

import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hsi_lightning.errors import InputError
from hsi_lightning.io.files.archives import check_archive
from hsi_lightning.io.files.damage import first_bytes, naming_damage, what_else
from hsi_lightning.io.files.markup import MAX_BYTES, bounded_bytes, parse_xml, read_json
from hsi_lightning.io.files.offline import LAYER_MARKS, refuse_service
from hsi_lightning.io.files.text import decode, first_words
from hsi_lightning.io.labels.common import Grid, LabelOptions, Labels
from hsi_lightning.io.labels.multispec import project_labels
from hsi_lightning.io.labels.points import point_labels
from hsi_lightning.io.labels.rois import is_roi_text, roi_text_labels, roi_xml_drawing

if TYPE_CHECKING:
    from hsi_lightning.io.labels.drawing import Drawing

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
LINE_SUFFIXES = (".geojsonl", ".geojsons", ".jsonl", ".ndjson")
SUFFIXES = (
    *TABLE_SUFFIXES,
    *(".gpkg", ".geojson", ".json", ".shp", ".fgb", ".kml", ".kmz", ".gml", ".zip", ".xml"),
    *(".project", ".roi", ".xls", ".dbf", ".shx"),
    *(".gdb", ".sqlite", ".tab", ".mif", ".gpx", ".dxf", ".topojson", ".gmt", ".jml"),
    *LINE_SUFFIXES,
)
# By the root's tag: XML that GDAL reads, with the extension that it needs.
XML_LAYERS = {
    "gpx": ".gpx",
    "jcsdatafile": ".jml",
    "rss": ".xml",
    "feed": ".xml",
    "mapml-": ".mapml",
}


def drawn_labels(path: Path, grid: Grid, options: LabelOptions) -> Labels:
    suffix = path.suffix.lower()
    path = path.with_suffix(".shp") if suffix in (".dbf", ".shx") else path
    start = b"" if suffix == ".gdb" and path.is_dir() else first_bytes(path)
    with naming_damage(path):
        if is_roi_text(first_words(start)):
            return roi_text_labels(path, grid, options)
        if suffix == ".project":
            return project_labels(path, grid)
        if suffix in TABLE_SUFFIXES:
            return point_labels(path, grid, options)
        from hsi_lightning.io.labels.shapes import shape_labels  # Needs the optional packages.

        return shape_labels(read_drawing(path, start, grid, options), grid, options)


def is_layer(path: Path) -> bool:
    """Whether GDAL finds vectors in a file that has none of ``SUFFIXES``."""
    with suppress(Exception):
        from hsi_lightning.io.labels.vectors import layers_of

        return path.is_file() and bool(layers_of(path))
    return False


def read_drawing(path: Path, start: bytes, grid: Grid, options: LabelOptions) -> "Drawing":
    from hsi_lightning.io.labels import imagej, vectors

    if start.startswith(b"PK"):
        return _zipped_drawing(path, grid, options)
    if start.startswith(imagej.MARK):
        return imagej.imagej_drawing(path, {path.name: bounded_bytes(path)}, options.is_mask)
    if first_words(start).startswith("<"):
        return _xml_drawing(path, bounded_bytes(path), grid, options)
    if first_words(start).startswith(("{", "[")) or "json" in path.suffix.lower():
        return _json_drawing(path, grid, options)
    if path.suffix.lower() == ".roi":
        raise InputError(f"{path} is in ENVI Classic's own ROI format. Export it as text.")
    if path.is_dir() or start.startswith(LAYER_MARKS) or is_layer(path):
        return vectors.layer_drawing(path, options)
    refuse_service(path)
    raise InputError(
        what_else(path) or f"{path} is damaged, or is not the {path.suffix} file it seems."
    )


def _zipped_drawing(path: Path, grid: Grid, options: LabelOptions) -> "Drawing":
    from hsi_lightning.io.labels import imagej, vectors

    names = check_archive(path)
    rois, documents = ([n for n in names if n.lower().endswith(end)] for end in (".roi", ".kml"))
    documents = documents or [name for name in names if name == "annotations.xml"]  # CVAT's.
    if not (rois or documents):
        return vectors.zipped_drawing(path, names, options)
    with zipfile.ZipFile(path) as archive:
        wanted = documents[:1] or rois
        if sum(archive.getinfo(name).file_size for name in wanted) > MAX_BYTES:
            raise InputError(
                f"{path} unpacks to more than {MAX_BYTES:,} bytes, the limit for shapes."
            )
        files = {name: archive.read(name) for name in wanted}
    if not documents:
        return imagej.imagej_drawing(path, files, options.is_mask)
    drawing = _xml_drawing(path, files[documents[0]], grid, options)
    return replace(drawing, unreadable=max(drawing.unreadable, len(documents) - 1))


def _xml_drawing(path: Path, data: bytes, grid: Grid, options: LabelOptions) -> "Drawing":
    from hsi_lightning.io.labels.cvat import cvat_drawing
    from hsi_lightning.io.labels.kml import kml_drawing
    from hsi_lightning.io.labels.vectors import xml_layer_drawing

    root, is_guessed = parse_xml(data, path, options.encoding)
    if root.tag in ("kml", "document"):
        drawing = kml_drawing(path, root, options)
    elif root.tag == "regionsofinterest":
        drawing = roi_xml_drawing(path, root)
    elif root.tag == "annotations":
        drawing = cvat_drawing(path, root, grid, options)
    elif root.tag.endswith("featurecollection") or root.tag in XML_LAYERS:
        text, suffix = decode(data, path, options.encoding)[0], XML_LAYERS.get(root.tag, ".gml")
        drawing = xml_layer_drawing(path, text, suffix, options)
    else:
        raise InputError(
            f"{path} is XML of the kind <{root.tag}>, not KML, GML, CVAT's or ENVI's ROIs. Export it as "
            "one of those, or as COCO."
        )
    return replace(drawing, is_guessed=is_guessed)


def _json_drawing(path: Path, grid: Grid, options: LabelOptions) -> "Drawing":
    from hsi_lightning.io.labels.pictures import coco_drawing, labelme_drawing
    from hsi_lightning.io.labels.qupath import is_qupath, qupath_drawing
    from hsi_lightning.io.labels.vectors import geojson_drawing, json_layer_drawing

    content, is_guessed = read_json(path, options.encoding, path.suffix.lower() in LINE_SUFFIXES)
    if isinstance(content, list) and any(isinstance(x, dict) and "geometry" in x for x in content):
        content = {"features": content}
    keys = content.keys() if isinstance(content, dict) else ()
    if "shapes" in keys:
        drawing = labelme_drawing(path, content)
    elif "annotations" in keys:
        drawing = coco_drawing(path, content, grid, options)
    elif "geometryType" in keys or "arcs" in keys:
        drawing = json_layer_drawing(path, content, options)
    elif "features" not in keys and "geometry" not in keys:
        raise InputError(
            f"{path} is JSON, but not GeoJSON, LabelMe or COCO. Export it as one of those."
        )
    elif is_qupath(features := content.get("features", [content])):
        drawing = qupath_drawing(path, features, options)
    else:
        drawing = geojson_drawing(path, content, options)
    return replace(drawing, is_guessed=is_guessed)
