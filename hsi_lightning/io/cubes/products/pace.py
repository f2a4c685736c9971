"""PACE OCI at level 2: a packed swath in NetCDF."""

from hsi_lightning.io.coding import CLOUD
from hsi_lightning.io.cubes import cf
from hsi_lightning.io.cubes.cf_grids import unpacked
from hsi_lightning.io.cubes.containers import Container, Variable
from hsi_lightning.io.cubes.products.common import as_swath, find_cube
from hsi_lightning.io.cubes.products.quality import has_bits, with_mask_variable
from hsi_lightning.io.raster import Raster, with_spectrum

# Since version 3.2 the first has the true centres. The second is rounded.
CENTRES = ("geophysical_data/wavelength", "sensor_band_parameters/wavelength_3d")
USUAL_CLOUD_BIT = 2**9


def read(container: Container, key: str | None) -> Raster | None:
    names = ("Rrs", "rhos", "rhot", *([".+"] if key else []))
    variable = find_cube(container, key, *(f"geophysical_data/{name}" for name in names))
    if variable is None:
        return None
    # In sensor_band_parameters, "wavelength" lists all of the instrument's bands, and not the cube's.
    lists = (container.variables.get(name) for name in CENTRES)
    if not (centres := next((v for v in lists if v and v.shape == variable.shape[2:]), None)):
        return None
    cube = with_spectrum(as_swath(cf.raster(container, variable)), unpacked(centres))
    flags = container.variables.get("geophysical_data/l2_flags")
    return with_mask_variable(cube, flags, {CLOUD: has_bits(_cloud_bit(flags))})


def _cloud_bit(flags: Variable | None) -> int:
    names = flags.text("flag_meanings").split() if flags else []
    if flags and "CLDICE" in names and "flag_masks" in flags.attributes:
        return int(flags.attributes["flag_masks"][names.index("CLDICE")])
    return USUAL_CLOUD_BIT
