"""ENVI files: a text header beside raw pixels.

GDAL reads a truncated file as zeros and refuses headers that editors have saved, so the header is
parsed here and only the projection is left to GDAL.
"""

import gzip
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hsi_lightning.errors import InputError, listed
from hsi_lightning.io import gdal
from hsi_lightning.io.raster import Array, Georeference, Raster, check_size, mapped, to_nanometres
from hsi_lightning.io.text import read_text

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# The file's axes, as positions in (rows, columns, bands).
INTERLEAVES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
DATA_SUFFIXES = ("", ".dat", ".img", ".raw", ".bsq", ".bil", ".bip", ".bin", ".cube", ".envi")
PROJECTION_KEYS = ("map info", "projection info", "coordinate system string")


def find_header(path: Path) -> Path | None:
    """The ENVI header that ``path`` is, or that stands beside it."""
    if path.suffix.lower() == ".hdr":
        return path
    for stem in (path.name, path.stem):
        for header in (path.with_name(stem + ".hdr"), path.with_name(stem + ".HDR")):
            if header.is_file() and read_text(header)[0].lstrip().upper().startswith("ENVI"):
                return header
    return None


def read_envi(path: Path, header_path: Path) -> Raster:
    header = _Header(header_path)
    data = _find_data(header_path) if path == header_path else path
    shape = (header.integer("lines"), header.integer("samples"), header.integer("bands", 1))
    check_size(str(header_path), shape)
    code, interleave = header.integer("data type"), header.get("interleave", "bsq").lower()
    if code not in DATA_TYPES:
        raise InputError(f"{header_path} has data type {code}. Readable: {listed(DATA_TYPES)}.")
    if interleave not in INTERLEAVES:
        raise InputError(f"{header_path} has interleave {interleave!r}, not bsq, bil or bip.")
    dtype = np.dtype((">" if header.integer("byte order", 0) else "<") + DATA_TYPES[code])
    order = INTERLEAVES[interleave]
    stored, offset = tuple(shape[axis] for axis in order), header.integer("header offset", 0)
    read: Callable[[tuple[slice, ...]], Array]
    if header.integer("file compression", 0):
        pixels = np.frombuffer(gzip.decompress(data.read_bytes()), dtype, offset=offset)
        read = pixels[: np.prod(shape)].reshape(stored).__getitem__
    else:
        read = mapped(data, dtype, stored, offset)

    wavelengths, good = header.per_band("wavelength", shape[2]), header.per_band("bbl", shape[2])
    if wavelengths is not None:
        wavelengths = to_nanometres(wavelengths, header.get("wavelength units", ""))
    nodata, lookup = header.numbers("data ignore value"), header.numbers("class lookup").astype(int)
    colours = lookup[: len(lookup) // 3 * 3].reshape(-1, 3).tolist()
    return Raster(
        str(path),
        stored,
        read,
        files=(header_path, data),
        nodata=float(nodata[0]) if len(nodata) else None,
        georeference=_georeference(header),
        wavelengths=wavelengths,
        bad_bands=frozenset([] if good is None else np.flatnonzero(good == 0).tolist()),
        class_names={i: name for i, name in enumerate(header.words("class names")) if name},
        class_colours={i: (r, g, b) for i, (r, g, b) in enumerate(colours)},
    ).transposed(*np.argsort(order).tolist())


class _Header(dict[str, str]):
    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path)[0].replace("\xa0", " ")
        if not text.lstrip().upper().startswith("ENVI"):
            raise InputError(f"{path} is not an ENVI header: it starts {text[:20]!r}, not 'ENVI'.")
        text = re.sub(r"(?m)^\s*;.*$", "", text)
        for key, value in re.findall(r"(?m)^([^=\n]+)=(\s*\{[^}]*\}?|.*)", text):
            key, value = " ".join(key.lower().split()), value.strip()
            if value.startswith("{") and not value.endswith("}"):
                raise InputError(f"{path} is cut short: the list '{key}' has no closing brace.")
            self[key] = value.strip("{}").strip()

    def words(self, key: str) -> list[str]:
        return [word.strip() for word in self[key].split(",")] if self.get(key) else []

    def numbers(self, key: str) -> Array:
        try:
            return np.array(self.get(key, "").replace(",", " ").split(), float)
        except ValueError as error:
            raise InputError(f"{self.path} has a '{key}' that is not numeric: {error}.") from None

    def integer(self, key: str, default: int | None = None) -> int:
        if not self.get(key):
            if default is None:
                raise InputError(f"{self.path} has no '{key} = ...' line. Add it.")
            return default
        values = self.numbers(key)
        if len(values) != 1 or values[0] < 0 or not values[0].is_integer():
            raise InputError(f"{self.path} has '{key} = {self[key]}', not a whole number.")
        return int(values[0])

    def per_band(self, key: str, bands: int) -> Array | None:
        values = self.numbers(key)
        if len(values) not in (0, bands):
            raise InputError(
                f"{self.path} has {bands} bands but {len(values)} values in '{key}'. "
                "Correct the list, or remove it."
            )
        return values if len(values) else None


def _find_data(header: Path) -> Path:
    base = header.with_suffix("")
    found = [
        path
        for path in sorted(header.parent.iterdir())
        if path.is_file()
        and path.name.startswith(base.name)
        and path.name[len(base.name) :].lower() in DATA_SUFFIXES
    ]
    if len(found) == 1 or base in found:
        return found[0]
    if found:
        raise InputError(f"{header} could describe {listed(found)}. Give the data file instead.")
    raise InputError(
        f"{header} has no data file beside it. Tried {base.name}, bare and with "
        f"{listed(DATA_SUFFIXES[1:])}. If it has another name, give the data file instead."
    )


def _georeference(header: _Header) -> Georeference | None:
    """Have GDAL read the projection lines, from a clean header for a one-pixel image."""
    if "map info" not in header:
        return None
    lines = ["ENVI", "samples = 1", "lines = 1", "bands = 1", "data type = 2", "interleave = bsq"]
    lines += [f"{k} = {{{' '.join(header[k].split())}}}" for k in PROJECTION_KEYS if k in header]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pixel.hdr").write_text("\n".join(lines) + "\n", encoding="utf-8")
        Path(folder, "pixel.img").write_bytes(bytes(2))
        with gdal.opened(Path(folder, "pixel.img"), driver="ENVI") as dataset:
            return gdal.georeference(dataset)
