"""Shapes from ImageJ's ROI Manager. A class is a ROI's name, without the number at its end."""

import re
from collections.abc import Mapping
from functools import reduce
from pathlib import Path, PurePosixPath
from typing import Any

from hsi_lightning.errors import InputError
from hsi_lightning.io.labels.drawing import Drawing, oval, shapely

MARK = b"Iout"
PLACE = re.compile(r"(\d{4,}-){1,2}\d{4,}(-\d+)?")  # How ImageJ names a ROI by itself.


def imagej_drawing(path: Path, files: Mapping[str, bytes], is_mask: bool) -> Drawing:
    try:
        import roifile
    except ImportError:
        raise InputError(
            f"{path} holds ImageJ's ROIs, which need a package. Run: pip install roifile"
        ) from None
    rois = [roifile.ImagejRoi.frombytes(data) for data in files.values()]
    classes = [_class(roi, PurePosixPath(name).stem) for roi, name in zip(rois, files, strict=True)]
    if not (any(classes) or is_mask):
        raise InputError(
            f"{path} holds ImageJ's ROIs, but none is named. In the ROI Manager, rename each after its "
            "class, as in oats-1, and save them again. Or export a mask of class numbers."
        )
    return Drawing(
        path, [_shape(roi) for roi in rois], classes, is_in_pixels=True, class_field="name"
    )


def _class(roi: Any, file_name: str) -> str:
    name = roi.name or file_name
    if PLACE.fullmatch(name):
        return str(roi.group or "")
    return re.sub(r"(?<=.)-\d+$", "", name)


def _shape(roi: Any) -> Any:
    kind = roi.roitype.name
    if roi.subtype.name in ("TEXT", "IMAGE", "ARROW") or kind in ("NOROI", "ANGLE", "UNKNOWN"):
        return None
    if roi.multi_coordinates is not None:  # A ring inside another is a hole.
        try:
            rings = [shapely.Polygon(ring) for ring in roi.coordinates(multi=True)]
        except NotImplementedError:
            return None
        return reduce(shapely.symmetric_difference, shapely.make_valid(rings))
    if kind in ("RECT", "OVAL"):
        return (shapely.box if kind == "RECT" else oval)(roi.left, roi.top, roi.right, roi.bottom)
    points = roi.coordinates().astype(float)
    if (
        kind == "POINT" or "LINE" in kind
    ):  # These count from pixels' centres, and areas from corners.
        return (shapely.MultiPoint if kind == "POINT" else shapely.LineString)(points + 0.5)
    return shapely.Polygon(points)
