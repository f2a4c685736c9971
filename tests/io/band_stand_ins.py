"""Small products that have a file for each band, all holding one reflectance."""

import numpy as np
import rasterio
from affine import Affine

from tests.support import UTM, write_envi, write_tif

# Each 2 x 2 block is uniform, so a band at half the resolution loses nothing.
COUNTS = np.random.default_rng(0).integers(500, 6000, (6, 8, 6)).repeat(2, 0).repeat(2, 1)
CUBE = COUNTS / 10_000
SENTINEL_BANDS = {"02": 10, "04": 10, "08": 10, "8A": 20, "11": 20, "12": 20}
SCENE = "LC08_L2SP_022032_20230601_20230607_02_T1"


def write_band(path, values, step=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    values = values[::step, ::step].astype(np.uint16)
    where = {"crs": UTM["crs"], "transform": UTM["transform"] @ Affine.scale(step)}
    if path.suffix != ".jp2":
        return write_tif(path, values, **where)
    lossless = {"quality": 100, "reversible": True, "dtype": "uint16"}
    with rasterio.open(
        path, "w", "JP2OpenJPEG", *values.shape[::-1], 1, **where, **lossless
    ) as file:
        file.write(values, 1)
    return path


def sentinel2(folder, offset=1000, classes=None):
    safe = folder / f"S2A_MSIL2A_{offset}.SAFE"
    images = safe / "GRANULE/L2A_T16TEK/IMG_DATA"

    def write(name, metres, values):
        path = images / f"R{metres}m/T16TEK_20230601T163901_{name}_{metres}m.jp2"
        write_band(path, values, metres // 10)

    for index, (band, metres) in enumerate(SENTINEL_BANDS.items()):
        write(f"B{band}", metres, COUNTS[..., index] + offset)
    for name, metres in (("B02", 20), ("AOT", 10), ("WVP", 20)):
        write(name, metres, COUNTS[..., 0] * 0 + 7)
    write("SCL", 20, np.full(CUBE.shape[:2], 4) if classes is None else classes)
    added = "".join(
        f'<BOA_ADD_OFFSET band_id="{i}">-{offset}</BOA_ADD_OFFSET>\n' for i in range(13)
    )
    (safe / "MTD_MSIL2A.xml").write_text(
        '<n1:Product xmlns:n1="urn:x">\n<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>\n'
        f"{added * bool(offset)}</n1:Product>"
    )
    return [safe, safe / "MTD_MSIL2A.xml", images, folder]


def landsat(folder, quality=None):
    for band in range(6):
        write_band(
            folder / f"{SCENE}_SR_B{band + 1}.TIF", np.round((CUBE[..., band] + 0.2) / 2.75e-5)
        )
    for name in ("ST_B10", "SR_QA_AEROSOL"):
        write_band(folder / f"{SCENE}_{name}.TIF", COUNTS[..., 0])
    clear = np.full(CUBE.shape[:2], 21824)
    write_band(folder / f"{SCENE}_QA_PIXEL.TIF", clear if quality is None else quality)
    groups = {
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": ("2.75e-05", "-0.2"),
        "LEVEL1_RADIOMETRIC_RESCALING": ("2.0000E-05", "-0.100000"),
    }
    lines = []
    for group, values in groups.items():
        pairs = zip(("MULT", "ADD"), values, strict=True)
        gains = [f"  REFLECTANCE_{k}_BAND_{n} = {v}" for k, v in pairs for n in range(1, 8)]
        lines += [f"GROUP = {group}", *gains, f"END_GROUP = {group}"]
    (folder / f"{SCENE}_MTL.txt").write_text("\n".join(lines))
    return [folder, folder / f"{SCENE}_MTL.txt", folder / "*_SR_B*.TIF"]


def dimap(folder):
    data = folder / "subset.data"
    data.mkdir()
    place = "map info = {UTM, 1, 1, 500000, 4480000, 20, 20, 16, North, WGS-84}"
    entries = ""
    for band, name in enumerate(["f", "e", "d", "c", "b", "a", "view_zenith"]):
        write_envi(data / f"{name}.hdr", COUNTS[..., band % 6, None].astype("i2"), place)
        entries += (
            f"<Spectral_Band_Info><BAND_NAME>{name}</BAND_NAME>\n<SCALING_FACTOR>1.0E-4</SCALING_FACTOR>"
            f"<BAND_WAVELEN>{(450 + 100 * band) * (band < 6)}</BAND_WAVELEN></Spectral_Band_Info>\n"
        )
    (folder / "subset.dim").write_text(f"<Dimap_Document>{entries}</Dimap_Document>")
    return [data, folder / "subset.dim", data / "*.hdr", folder]


# Each writer returns the ways to name its product, of which the second is its side file.
PRODUCTS = {"Sentinel-2": sentinel2, "Landsat": landsat, "BEAM-DIMAP": dimap}
