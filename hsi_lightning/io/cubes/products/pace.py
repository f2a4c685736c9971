"""PACE OCI at level 2: a packed swath in NetCDF."""

from hsi_lightning.io.cubes import cf
from hsi_lightning.io.cubes.cf_grids import unpacked
from hsi_lightning.io.cubes.containers import Container
from hsi_lightning.io.cubes.products.common import as_swath, find_cube
from hsi_lightning.io.raster import Raster, with_spectrum


def read(container: Container, key: str | None) -> Raster | None:
    names = ("Rrs", "rhos", "rhot", *([".+"] if key else []))
    variable = find_cube(container, key, *(f"geophysical_data/{name}" for name in names))
    # The group's plain "wavelength" lists all of the instrument's bands, and not the cube's.
    centres = container.variables.get("sensor_band_parameters/wavelength_3d")
    if not (variable and centres):
        return None
    return with_spectrum(as_swath(cf.raster(container, variable)), unpacked(centres))
