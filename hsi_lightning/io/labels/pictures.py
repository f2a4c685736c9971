"""Shapes drawn on a picture of the cube: LabelMe's and COCO's JSON."""

import base64
import io
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import rasterio.features
from affine import Affine
from PIL import Image

from hsi_lightning.errors import NoLabelsError, listed
from hsi_lightning.io.labels.common import Grid, LabelOptions
from hsi_lightning.io.labels.shapes import Drawing, shapely
from hsi_lightning.io.raster import Array


def labelme_drawing(path: Path, content: Any) -> Drawing:
    shapes = content["shapes"]
    return Drawing(
        path,
        [_labelme_shape(shape) for shape in shapes],
        [shape.get("label") for shape in shapes],
        is_in_pixels=True,
        size=_size(content.get("imageHeight"), content.get("imageWidth")),
        class_field="label",
    )


def _size(height: Any, width: Any) -> tuple[int, int] | None:
    return (int(height), int(width)) if height and width else None


def _labelme_shape(shape: Any) -> Any:
    points, kind = (
        np.array(shape["points"], float).reshape(-1, 2),
        shape.get("shape_type") or "polygon",
    )
    if kind == "rectangle":
        return shapely.box(*points.min(0), *points.max(0))
    if kind == "circle":
        return shapely.Point(points[0]).buffer(np.hypot(*(points[1] - points[0])))
    if kind == "mask":
        mask = np.array(Image.open(io.BytesIO(base64.b64decode(shape["mask"]))).convert("L")) > 0
        return _outline(mask, Affine.translation(*points.min(0).astype(int)))
    if kind in ("point", "points") or len(points) < 2:
        return shapely.MultiPoint(points)
    return (
        shapely.LineString(points) if "line" in kind or len(points) < 3 else shapely.Polygon(points)
    )


def coco_drawing(path: Path, content: Any, grid: Grid, options: LabelOptions) -> Drawing:
    image = _image(path, content.get("images") or [{}], grid, options.key)
    notes = [a for a in content["annotations"] if "id" not in image or a["image_id"] == image["id"]]
    if not notes:
        raise NoLabelsError(f"{path} has no annotation on {image.get('file_name', grid.name)}.")
    names = {int(c["id"]): str(c["name"]) for c in content.get("categories", ()) if c.get("name")}
    ids = [int(annotation["category_id"]) for annotation in notes]
    return Drawing(
        path,
        [_coco_shape(annotation, grid) for annotation in notes],
        [names.get(i, f"Class {i}") for i in ids] if 0 in ids else ids,  # Here 0 means unlabelled.
        is_in_pixels=True,
        size=_size(image.get("height"), image.get("width")),
        names=names,
        class_field="category",
    )


def _image(path: Path, images: list[Any], grid: Grid, key: str | None) -> Any:
    """The only one, or the one that is named like the cube."""
    stems = [
        PureWindowsPath(image.get("file_name", "")).name.partition(".")[0].lower()
        for image in images
    ]
    wanted = PureWindowsPath(key or grid.name).name.partition(".")[0].lower()
    for matches in (wanted.__eq__, lambda stem: stem.startswith((wanted + "_", wanted + "-"))):
        found = [image for image, stem in zip(images, stems, strict=True) if matches(stem)]
        if len(found) == 1:
            return found[0]
    if len(images) == 1 and key is None:
        return images[0]
    raise NoLabelsError(
        f"{path} labels the pictures {listed(image.get('file_name') for image in images)}, and no one "
        f"of them is named like {key or grid.name}. Pick one with data.labels_key=NAME."
    )


def _coco_shape(annotation: Any, grid: Grid) -> Any:
    outline = annotation.get("segmentation")
    if isinstance(outline, dict):
        height, width = map(int, outline["size"])
        counts = outline["counts"]
        runs = _unpacked_runs(counts) if isinstance(counts, str) else list(map(int, counts))
        if (height, width) not in (grid.shape, grid.unplaced.shape) or sum(runs) != height * width:
            return None
        return _outline(
            np.repeat(np.arange(len(runs)) % 2 > 0, runs).reshape(width, height).T,
            Affine.identity(),
        )
    if rings := [np.array(ring, float).reshape(-1, 2) for ring in outline or () if len(ring) >= 6]:
        return shapely.union_all(shapely.make_valid([shapely.Polygon(ring) for ring in rings]))
    if box := annotation.get("bbox"):
        left, top, width, height = np.array(box, float)
        return shapely.box(left, top, left + width, top + height)
    return None


def _unpacked_runs(text: str) -> list[int]:
    """Each number is in five-bit digits, lowest first. From the fourth on, it is a difference."""
    runs: list[int] = []
    value = shift = 0
    for letter in text:
        digit = ord(letter) - 48
        value |= (digit & 31) << shift
        shift += 5
        if not digit & 32:
            value -= (1 << shift) if digit & 16 else 0
            runs.append(value + (runs[-2] if len(runs) > 2 else 0))
            value = shift = 0
    return runs


def _outline(mask: Array, transform: Affine) -> Any:
    mask = np.ascontiguousarray(mask)
    found = rasterio.features.shapes(mask.astype(np.uint8), mask, transform=transform)
    return shapely.MultiPolygon([shapely.geometry.shape(part) for part, _ in found])
