"""EMIT: a swath in NetCDF, with a lookup table that puts it on a grid of degrees."""

import re
from dataclasses import replace
from pathlib import Path

from affine import Affine

from hsi_lightning.io.coding import CLOUD
from hsi_lightning.io.cubes import cf
from hsi_lightning.io.cubes.containers import Container, as_text, open_hdf5
from hsi_lightning.io.cubes.products.common import find_cube, on_grid
from hsi_lightning.io.cubes.products.quality import with_mask_variable
from hsi_lightning.io.files.damage import naming_damage
from hsi_lightning.io.georeference import WGS84, Georeference
from hsi_lightning.io.raster import Raster

MAIN_FILES = {"_MASK_": "_RFL_", "_RFLUNCERT_": "_RFL_", "_OBS_": "_RAD_"}
CLOUD_LAYERS = ["cloud flag", "cirrus flag"]


def read(container: Container, key: str | None) -> Raster | None:
    variable = find_cube(container, key, "reflectance", "radiance")
    rows, columns = (container.variables.get(f"location/glt_{axis}") for axis in "yx")
    root = container.groups.get("", {})
    if not (variable and rows and columns and "geotransform" in root):
        return None
    transform = Affine.from_gdal(*map(float, root["geotransform"]))
    where = Georeference(transform, as_text(root.get("spatial_ref", WGS84)))
    swath = replace(cf.raster(container, variable), axes_known=True, notes=())
    return on_grid(_with_mask(swath, container.path), rows, columns, where)


def _with_mask(swath: Raster, main: Path) -> Raster:
    """The layers of the granule's mask file are found by their names. The first two are cloud."""
    path = main.with_name(re.sub("L2A_RFL|L1B_RAD", "L2A_MASK", main.name))
    if path == main or not path.is_file():
        return swath
    with naming_damage(path):
        masks = open_hdf5(path)
        names = masks.values("sensor_band_parameters/mask_bands")
    layers = CLOUD_LAYERS if names is None else [as_text(name).lower() for name in names]
    cloud = [index for index, name in enumerate(layers) if name in CLOUD_LAYERS]
    tests = {CLOUD: lambda mask: (mask[..., cloud] == 1).any(-1)}
    swath = replace(swath, companions=(*swath.companions, path))
    return with_mask_variable(swath, masks.variables.get("mask"), tests)


def main_file(path: Path) -> Path:
    """The granule's cube, for the mask, uncertainty or geometry file that comes with it."""
    main = path.with_name(re.sub("|".join(MAIN_FILES), lambda m: MAIN_FILES[m[0]], path.name))
    return main if path.name.startswith("EMIT") and main.is_file() else path
