"""EMIT: a swath in NetCDF, with a lookup table that puts it on a grid of degrees."""

import re
from dataclasses import replace
from pathlib import Path

from affine import Affine

from hsi_lightning.io.cubes import cf
from hsi_lightning.io.cubes.containers import Container, as_text
from hsi_lightning.io.cubes.products.common import find_cube, on_grid
from hsi_lightning.io.georeference import WGS84, Georeference
from hsi_lightning.io.raster import Raster

MAIN_FILES = {"_MASK_": "_RFL_", "_RFLUNCERT_": "_RFL_", "_OBS_": "_RAD_"}


def read(container: Container, key: str | None) -> Raster | None:
    variable = find_cube(container, key, "reflectance", "radiance")
    rows, columns = (container.variables.get(f"location/glt_{axis}") for axis in "yx")
    root = container.groups.get("", {})
    if not (variable and rows and columns and "geotransform" in root):
        return None
    transform = Affine.from_gdal(*map(float, root["geotransform"]))
    where = Georeference(transform, as_text(root.get("spatial_ref", WGS84)))
    return on_grid(replace(cf.raster(container, variable), axes_known=True), rows, columns, where)


def main_file(path: Path) -> Path:
    """The granule's cube, for the mask, uncertainty or geometry file that comes with it."""
    main = path.with_name(re.sub("|".join(MAIN_FILES), lambda m: MAIN_FILES[m[0]], path.name))
    return main if path.name.startswith("EMIT") and main.is_file() else path
