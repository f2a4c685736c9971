"""The CF conventions, against the netCDF4 library's and xarray's own decoding."""

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray

import hsi_lightning as hsi
from tests.io.stand_ins import (
    COUNTS,
    CUBE,
    DEGREES,
    WAVELENGTHS,
    assert_holds,
    utm_axes,
    variable,
    wkt,
)

PLANES = COUNTS.transpose(2, 0, 1)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("odd", "attributes"),
    [
        (-9, {"fill": -9}),
        (-9, {"missing_value": np.int16([-8, -9])}),
        (-32767, {}),
        (7000, {"valid_range": np.int16([0, 6500])}),
        (7000, {"valid_max": np.int16(6500)}),
        (3, {"valid_min": np.int16(100)}),
        (-5, {"_Unsigned": "true", "fill": -1}),
    ],
)
def test_packing_and_missing_data_as_the_netcdf_library_decodes_them(kind, odd, attributes):
    planes = PLANES.copy()
    planes[1, 2, 3] = odd
    with netCDF4.Dataset("c.nc", "w", format=kind) as file:
        variable(file, "rho", "band y x", planes, scale_factor=1e-4, add_offset=0.5, **attributes)
    with netCDF4.Dataset("c.nc") as file:
        expected = file["rho"][:].filled(np.nan).transpose(1, 2, 0)
    assert np.isnan(expected).sum() == ("_Unsigned" not in attributes)
    assert_holds(hsi.read_scene("c.nc"), expected, None)


@pytest.mark.parametrize("has_wkt", [True, False])
@pytest.mark.parametrize("is_in_a_group", [True, False])
def test_grid_mappings(has_wkt, is_in_a_group):
    mapping = pyproj.CRS("EPSG:32616").to_cf()
    if not has_wkt:
        del mapping["crs_wkt"]
    with netCDF4.Dataset("c.nc", "w") as file:
        utm_axes(file)
        variable(file, "projection", "", 0, **mapping)
        group = file.createGroup("data") if is_in_a_group else file
        variable(group, "rho", "band y x", PLANES, grid_mapping="projection")
    assert_holds(hsi.read_scene("c.nc"), COUNTS)


def test_packed_coordinates_in_km_and_micrometres_and_axes_of_length_one():
    with netCDF4.Dataset("c.nc", "w") as file:
        for name, size, step, start in (("x", 9, 0.02, 500.01), ("y", 7, -0.02, 4479.99)):
            packing = {"scale_factor": step, "add_offset": start, "units": "km"}
            variable(file, name, name, np.arange(size, dtype="i2"), **packing)
        variable(file, "b", "b", WAVELENGTHS.astype("i2"), scale_factor=1e-3, units="um")
        variable(file, "crs", "", 0, crs_wkt=wkt())
        values = COUNTS.transpose(1, 2, 0)[None, :, None]
        variable(file, "rho", "time x level b y", values, grid_mapping="crs")
    assert_holds(hsi.read_scene("c.nc"), COUNTS, wavelengths=WAVELENGTHS)


def test_a_variable_per_band_on_a_grid_of_degrees():
    with netCDF4.Dataset("c.nc", "w") as file:
        variable(file, "lon", "lon", -86.9995 + 0.001 * np.arange(9), units="degrees_east")
        variable(file, "lat", "lat", 40.4995 - 0.001 * np.arange(7), units="degrees_north")
        variable(file, "flags", "lat lon", PLANES[0] * 0)
        for band in (3, 0, 5, 1, 4, 2):
            name = f"rhos_{WAVELENGTHS[band]:.0f}"
            variable(
                file, name, "lat lon", PLANES[band] - band, scale_factor=1e-4, add_offset=band / 1e4
            )
    assert_holds(hsi.read_scene("c.nc"), CUBE, DEGREES, WAVELENGTHS)


def test_uneven_coordinates_give_no_grid_and_say_so():
    with netCDF4.Dataset("c.nc", "w") as file:
        variable(file, "x", "x", np.arange(9.0) ** 2)
        variable(file, "y", "y", np.arange(7.0))
        variable(file, "rho", "band y x", PLANES)
    scene = hsi.read_scene("c.nc")
    assert scene.georeference is None
    assert "unevenly spaced" in scene.notes[0]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore")
def test_zarr_as_xarray_writes_it(version):
    cube = CUBE.copy()
    cube[4, 4] = np.nan
    axes = {"y": 4_479_990 - 20.0 * np.arange(7), "x": 500_010 + 20.0 * np.arange(9)}
    data = xarray.Dataset(
        {"rho": (("y", "x", "wavelength"), cube, {"grid_mapping": "crs"})},
        axes | {"wavelength": WAVELENGTHS, "crs": ((), 0, {"crs_wkt": wkt()})},
    )
    packing = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -9, "chunks": (3, 4, 6)}
    data.to_zarr("c.zarr", zarr_format=version, encoding={"rho": packing})
    assert_holds(hsi.read_scene("c.zarr"), cube, wavelengths=WAVELENGTHS)
