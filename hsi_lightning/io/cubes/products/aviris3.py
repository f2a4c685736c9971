"""AVIRIS-3: NetCDF with the cube in a group. Radiance is a swath with a lookup table."""

from dataclasses import replace

from hsi_lightning.io.cubes import cf
from hsi_lightning.io.cubes.containers import Container
from hsi_lightning.io.cubes.products.common import as_swath, find_cube, on_grid
from hsi_lightning.io.raster import Raster


def read(container: Container, key: str | None) -> Raster | None:
    if not (variable := find_cube(container, key, "reflectance/reflectance", "radiance/radiance")):
        return None
    cube = cf.raster(container, variable)
    cube = replace(cube if cube.axes_known else cube.transposed(1, 2, 0), axes_known=True)
    rows, columns = (
        container.variables.get(f"geolocation_lookup_table/{n}") for n in ("line", "sample")
    )
    if cube.georeference:
        return cube
    if rows and columns:
        return on_grid(
            replace(cube, notes=()), rows, columns, cf.raster(container, rows).georeference
        )
    return as_swath(cube)
