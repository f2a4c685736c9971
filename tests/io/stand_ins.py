"""Small files laid out as each sensor delivers its product, all holding one cube.

Each writer fills a folder and returns the product's files, any of which must open it.
"""

import h5py
import netCDF4
import numpy as np
from affine import Affine
from rasterio.crs import CRS

from tests.support import UTM, write_tif

COUNTS = np.random.default_rng(0).integers(500, 6000, (7, 9, 6)).astype(np.int16)
CUBE = COUNTS / 10_000
WAVELENGTHS = np.array([450.0, 550, 650, 1000, 1600, 2200])
WIDTHS = np.full(6, 9.0)
LEFT, TOP, RIGHT, BOTTOM = 500_000, 4_480_000, 500_180, 4_479_860
DEGREES = {"crs": "EPSG:4326", "transform": Affine(0.001, 0, -87, 0, -0.001, 40.5)}
# A swath that was flown across the grid, and each grid cell's place in it, from 1.
SWATH = np.rot90(CUBE)
SWATH_ROWS, SWATH_COLUMNS = (np.rot90(index, -1) + 1 for index in np.indices(SWATH.shape[:2]))


def variable(group, name, dimensions, values, fill=None, **attributes):
    """A NetCDF variable that holds ``values`` as they are, whatever its attributes say."""
    values, dimensions = np.asarray(values), dimensions.split()
    root = group.parent or group
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in root.dimensions:
            root.createDimension(dimension, size)
    made = group.createVariable(name, values.dtype, dimensions, fill_value=fill)
    made.set_auto_maskandscale(False)
    made.setncatts(attributes)
    made[...] = values


def utm_axes(group, y="y", x="x", **attributes):
    variable(group, x, x, LEFT + 10.0 + 20 * np.arange(9), **attributes)
    variable(group, y, y, TOP - 10.0 - 20 * np.arange(7), **attributes)


def wkt(where=UTM):
    return CRS.from_user_input(where["crs"]).to_wkt()


def prisma(folder):
    with h5py.File(path := folder / "PRS_L2D_STD.he5", "w") as file:
        for half, bands in (("Vnir", [2, 1, 0]), ("Swir", [5, 4, 3])):
            counts = np.round((CUBE[..., bands] - 0.01) / 0.7 * 65535).astype(np.uint16)
            with_unused = np.pad(counts, [(0, 0), (0, 0), (1, 0)])
            name = f"HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/{half.upper()}_Cube"
            file[name] = with_unused.transpose(0, 2, 1)
            file.attrs[f"List_Cw_{half}"] = [0, *WAVELENGTHS[bands]]
            file.attrs[f"List_Fwhm_{half}"] = [0, *WIDTHS[bands]]
            file.attrs.update({f"L2Scale{half}Min": 0.01, f"L2Scale{half}Max": 0.71})
        corners = {"UL": (LEFT, TOP), "LR": (RIGHT, BOTTOM)}
        for corner, (x, y) in corners.items():
            file.attrs[f"Product_{corner}corner_easting"] = x
            file.attrs[f"Product_{corner}corner_northing"] = y
        file.attrs["Epsg_Code"] = 32616
    return [path]


def _dlr(folder, prefix, band, centre, width):
    gains, offsets = 1e-4 / np.arange(1, 7) ** 0.5, np.linspace(0, 0.01, 6)
    image = write_tif(
        folder / f"{prefix}-SPECTRAL_IMAGE.TIF", np.round((CUBE - offsets) / gains).astype(np.int16)
    )
    bands = "".join(
        f"<{band}><{centre}>{nm}</{centre}><{width}>9</{width}><GainOfBand>{gain}</GainOfBand>"
        f"<OffsetOfBand>{offset}</OffsetOfBand></{band}>\n"
        for nm, gain, offset in zip(WAVELENGTHS, gains, offsets, strict=True)
    )
    described = folder / f"{prefix}-METADATA.XML"
    described.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<level_X><specific><bandCharacterisation>\n'
        f"{bands}</bandCharacterisation></specific></level_X>\n"
    )
    quality = write_tif(folder / f"{prefix}-QL_QUALITY_CLOUD.TIF", np.zeros((7, 9), np.uint8))
    return [image, described, quality]


def enmap(folder):
    return _dlr(folder, "ENMAP01-L2A", "bandID", "wavelengthCenterOfBand", "FWHMOfBand")


def desis(folder):
    return _dlr(folder, "DESIS-HSI-L2A", "band", "wavelengthCenterOfBand", "wavelengthWidthOfBand")


def emit(folder):
    paths = [folder / f"EMIT_L2A_{kind}_001.nc" for kind in ("RFL", "MASK")]
    with netCDF4.Dataset(paths[0], "w") as file:
        file.setncatts(
            {"geotransform": DEGREES["transform"].to_gdal(), "spatial_ref": wkt(DEGREES)}
        )
        variable(file, "reflectance", "downtrack crosstrack bands", SWATH.astype("f4"), -9999)
        bands, location = map(file.createGroup, ("sensor_band_parameters", "location"))
        variable(bands, "wavelengths", "bands", WAVELENGTHS, units="nm")
        variable(bands, "fwhm", "bands", WIDTHS, units="nm")
        variable(location, "glt_y", "ortho_y ortho_x", SWATH_ROWS.astype("i4"), 0)
        variable(location, "glt_x", "ortho_y ortho_x", SWATH_COLUMNS.astype("i4"), 0)
    with netCDF4.Dataset(paths[1], "w") as file:
        variable(file, "mask", "downtrack crosstrack bands", np.zeros((9, 7, 2), "f4"))
    return paths


def neon(folder):
    with h5py.File(path := folder / "NEON_D03_reflectance.h5", "w") as file:
        group = file.create_group("OSBS/Reflectance")
        group["Reflectance_Data"] = COUNTS
        group["Reflectance_Data"].attrs.update(Scale_Factor=10_000.0, Data_Ignore_Value=-9999.0)
        group["Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS
        group["Metadata/Spectral_Data/FWHM"] = WIDTHS
        group["Metadata/Ancillary_Imagery/Weather_Quality_Indicator"] = np.zeros((7, 9, 3), "u1")
        system = group.create_group("Metadata/Coordinate_System")
        system["Map_Info"] = f"UTM, 1.000, 1.000, {LEFT}, {TOP}, 20.0, 20.0, 16, North, WGS-84"
        system["EPSG Code"] = "32616"
    return [path]


def aviris3(folder):
    with netCDF4.Dataset(path := folder / "AV3_L2A_RFL_ORT.nc", "w") as file:
        utm_axes(file, "northing", "easting", units="m")
        variable(file, "transverse_mercator", "", 0, crs_wkt=wkt())
        group = file.createGroup("reflectance")
        variable(group, "wavelength", "wavelength", WAVELENGTHS, units="nm")
        variable(group, "fwhm", "wavelength", WIDTHS)
        values = CUBE.astype("f4").transpose(2, 0, 1)
        axes = "wavelength northing easting"
        variable(group, "reflectance", axes, values, -9999, grid_mapping="transverse_mercator")
        variable(file.createGroup("uncertainty"), "uncertainty", axes, values * 0)
    return [path]


def tanager(folder):
    with h5py.File(path := folder / "20250101_ortho_sr.h5", "w") as file:
        fields = file.create_group("HDFEOS/GRIDS/HYP/Data Fields")
        fields["surface_reflectance"] = CUBE.astype("f4").transpose(2, 0, 1)
        fields["surface_reflectance"].attrs.update(wavelengths=WAVELENGTHS, fwhm=WIDTHS)
        fields["surface_reflectance_uncertainty"] = np.zeros((6, 7, 9), "f4")
        file["HDFEOS INFORMATION/StructMetadata.0"] = (
            f"UpperLeftPointMtrs=({LEFT},{TOP})\nLowerRightMtrs=({RIGHT},{BOTTOM})\nZoneCode=16\n"
        )
    return [path]


def pace(folder):
    with netCDF4.Dataset(path := folder / "PACE_OCI.L2.nc", "w") as file:
        bands, data = map(file.createGroup, ("sensor_band_parameters", "geophysical_data"))
        variable(bands, "wavelength", "number_of_bands", np.arange(300, 1200, 100))
        variable(bands, "wavelength_3d", "wavelength_3d", WAVELENGTHS)
        axes = "number_of_lines pixels_per_line wavelength_3d"
        variable(data, "Rrs", axes, COUNTS - 500, -32767, scale_factor=1e-4, add_offset=0.05)
        variable(data, "Rrs_unc", axes, COUNTS * 0)
    return [path]


# Each one's writer, and its grid.
PRODUCTS = {
    "PRISMA": (prisma, UTM),
    "EnMAP": (enmap, UTM),
    "DESIS": (desis, UTM),
    "EMIT": (emit, DEGREES),
    "NEON": (neon, UTM),
    "AVIRIS-3": (aviris3, UTM),
    "Tanager": (tanager, UTM),
    "PACE": (pace, None),
}


def assert_holds(scene, cube=CUBE, where=UTM, wavelengths=None):
    """Whole, and by window."""
    for window in (np.s_[:, :], np.s_[2:5, 1:8]):
        np.testing.assert_allclose(scene.cube.floats(window), cube[window], atol=1e-4)
    if wavelengths is not None:
        np.testing.assert_allclose(scene.wavelengths, wavelengths, atol=1e-3)
    if where is None:
        assert scene.georeference is None
    else:
        assert scene.georeference.transform.almost_equals(where["transform"])
        assert CRS.from_user_input(scene.georeference.crs).to_epsg(30) == int(where["crs"][5:])
