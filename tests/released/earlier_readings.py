"""Files that a9819e3 read in other units, bands or class ids, and labels for them."""

from pathlib import Path

import numpy as np
import shapely
import tifffile

from tests.io import band_stand_ins
from tests.io.band_stand_ins import COUNTS
from tests.support import write_layer, write_tif

LABELS = 1 + np.arange(12 * 16).reshape(12, 16) // 64


def write_images():
    Path("landsat").mkdir()
    with tifffile.TiffWriter("pages.tif") as file:
        for page in [(COUNTS[..., :3] // 30).astype("u1"), *np.moveaxis(COUNTS.astype("u2"), 2, 0)]:
            file.write(page, metadata=None)
    return {
        "landsat": band_stand_ins.landsat(Path("landsat"))[0],
        "sentinel2": band_stand_ins.sentinel2(Path())[2] / "R10m",
        "alpha": write_tif("rgbn.tif", (COUNTS[..., :4] // 30).astype("u1")),
        "preview": "pages.tif",
        "border": write_tif(
            "white.tif", np.where(LABELS[..., None] == 1, 65535, COUNTS).astype("u2")
        ),
    }


def write_fields():
    boxes = [shapely.box(x, y, x + 5, y + 4) for x in (1, 9) for y in (1, 7)]
    return write_layer(
        "fields.geojson", boxes, Classname=["oats", "rye"] * 2, Classvalue=[30, 4] * 2
    )
