"""Tanager: an HDF-EOS grid or swath, with the bands first."""

import re
from dataclasses import replace

from affine import Affine

from hsi_lightning.io.coding import CLOUD
from hsi_lightning.io.cubes import cf
from hsi_lightning.io.cubes.containers import Container, as_text
from hsi_lightning.io.cubes.products.common import as_swath, find_cube
from hsi_lightning.io.cubes.products.quality import is_one_of, with_mask_variable
from hsi_lightning.io.georeference import Georeference, epsg
from hsi_lightning.io.raster import Raster

FIELDS = "HDFEOS/(GRIDS|SWATHS)/HYP/Data Fields/"


def read(container: Container, key: str | None) -> Raster | None:
    names = (FIELDS + name for name in ("surface_reflectance", "toa_radiance"))
    if not (variable := find_cube(container, key, *names)):
        return None
    cube = cf.raster(container, variable)
    cube = replace(cube if cube.axes_known else cube.transposed(1, 2, 0), axes_known=True)
    for name in ("beta_cloud_mask", "beta_cirrus_mask"):
        cube = with_mask_variable(cube, container.near(variable, name), {CLOUD: is_one_of(1)})
    structure = as_text(container.values("HDFEOS INFORMATION/StructMetadata.0"))
    corners = [
        re.search(rf"{n}Mtrs=\((.+),(.+)\)", structure) for n in ("UpperLeftPoint", "LowerRight")
    ]
    if "GRIDS" not in variable.name or not all(corners):
        return as_swath(cube)
    (left, top), (right, bottom) = (map(float, corner.groups()) for corner in corners if corner)
    height, width, _ = cube.shape
    transform = Affine((right - left) / width, 0, left, 0, (bottom - top) / height, top)
    code = as_text(container.groups["HDFEOS/GRIDS/HYP"].get("epsg_code", ""))
    if not code and (zone := re.search(r"ZoneCode=(-?)(\d+)", structure)):
        code = str((32700 if zone[1] else 32600) + int(zone[2]))  # Negative zones are southern.
    return replace(cube, georeference=Georeference(transform, epsg(code) if code else None))
