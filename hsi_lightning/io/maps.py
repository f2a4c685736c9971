"""Writes maps strip by strip, in the format that the file's extension names."""

import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from PIL import Image
from rasterio.windows import Window

from hsi_lightning.errors import InputError, listed
from hsi_lightning.io import gdal
from hsi_lightning.io.atomic import atomic, write_bytes, write_text
from hsi_lightning.io.envi import DATA_TYPES
from hsi_lightning.io.labels import Grid
from hsi_lightning.io.raster import Array, Colour

Append = Callable[[Array], object]
MAX_TABLE_ID = 65535  # Colour tables and category lists have a row for every id up to the largest.


@dataclass(frozen=True)
class MapLayout:
    """A class map, or with no ``legend`` a float32 layer such as the confidence."""

    grid: Grid
    legend: Mapping[int, tuple[str, Colour]] | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.min_scalar_type(max(self.legend)) if self.legend else np.dtype(np.float32)

    @property
    def table(self) -> list[tuple[str, Colour]]:
        """The name and colour of every value from 0."""
        if not self.legend or max(self.legend) > MAX_TABLE_ID:
            return []
        rows = (self.legend.get(i, ("", (0, 0, 0))) for i in range(1, max(self.legend) + 1))
        return [("Unclassified", (0, 0, 0)), *rows]

    @property
    def profile(self) -> dict[str, Any]:
        where = self.grid.georeference
        return {"crs": where.crs, "transform": where.transform} if where else {}


def open_map(path: Path, layout: MapLayout) -> AbstractContextManager[Append]:
    """Gives a function that takes the map's rows from the top, a strip at a time."""
    map_files(path)
    return WRITERS[path.suffix.lower()](path, layout)


def write_map(path: Path, layout: MapLayout, values: Array) -> None:
    with open_map(path, layout) as append:
        append(values)


def map_files(path: Path) -> list[Path]:
    """The files that a map of this name takes up."""
    suffix = path.suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"{path} has no map format's extension. Use one of {listed(WRITERS)}.")
    if WRITERS[suffix] is not _envi:
        return [path]
    return [path.with_suffix(".img") if suffix == ".hdr" else path, path.with_suffix(".hdr")]


@contextmanager
def _geotiff(path: Path, layout: MapLayout) -> Iterator[Append]:
    """Compressed in memory and written by Python, because GDAL can miss a full disk on closing."""
    height, width = layout.grid.shape
    top = 0

    def append(strip: Array) -> None:
        nonlocal top
        dataset.write(strip.astype(layout.dtype), 1, window=Window(0, top, width, len(strip)))
        top += len(strip)

    options = {"tiled": True, "compress": "deflate", "bigtiff": "if_safer", **layout.profile}
    with atomic(path) as file, gdal.quietly(), rasterio.MemoryFile() as memory:
        nodata = 0 if layout.legend else np.nan
        with memory.open(
            "GTiff", width, height, 1, dtype=layout.dtype, nodata=nodata, **options
        ) as dataset:
            if layout.table:
                dataset.write_colormap(1, {i: (*c, 255) for i, (_, c) in enumerate(layout.table)})
            names = {f"{gdal.CLASS_TAG}{i}": name for i, (name, _) in (layout.legend or {}).items()}
            dataset.update_tags(1, **names)
            yield append
        file.write(memory.getbuffer())
    _write_categories(Path(f"{path}.aux.xml"), layout)


def _write_categories(path: Path, layout: MapLayout) -> None:
    """The sidecar from which a GIS takes its legend."""
    if not layout.table:
        path.unlink(missing_ok=True)
        return
    root = ElementTree.Element("PAMDataset")
    band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
    categories = ElementTree.SubElement(band, "CategoryNames")
    for name, _ in layout.table:
        ElementTree.SubElement(categories, "Category").text = name
    write_bytes(path, ElementTree.tostring(root, encoding="utf-8"))


@contextmanager
def _envi(path: Path, layout: MapLayout) -> Iterator[Append]:
    data, header = map_files(path)
    height, width = layout.grid.shape
    dtype = layout.dtype.newbyteorder("<")
    fields = {
        "samples": width,
        "lines": height,
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Classification" if layout.table else "ENVI Standard",
        "data type": next(code for code, kind in DATA_TYPES.items() if kind == dtype.str[1:]),
        "interleave": "bsq",
        "byte order": 0,
        "data ignore value": 0 if layout.legend else "nan",
    }
    if layout.table:
        # The header's syntax has no way to quote these characters.
        names = [
            name.translate(str.maketrans(",{}\n", ";() ")) or "Unused" for name, _ in layout.table
        ]
        lookup = [str(value) for _, colour in layout.table for value in colour]
        fields["classes"] = len(names)
        fields["class names"] = "{\n" + ",\n".join(names) + "}"
        fields["class lookup"] = "{\n" + ",\n".join(lookup) + "}"
    lines = [
        "ENVI",
        *(f"{key} = {value}" for key, value in fields.items()),
        *_envi_projection(layout),
    ]
    with atomic(data) as file:
        yield lambda strip: file.write(strip.astype(dtype).tobytes())
    write_text(header, "\n".join(lines) + "\n")


def _envi_projection(layout: MapLayout) -> list[str]:
    """The header lines that GDAL writes for this georeferencing."""
    with tempfile.TemporaryDirectory() as folder, gdal.quietly():
        pixel = Path(folder, "pixel.img")
        rasterio.open(pixel, "w", "ENVI", 1, 1, 1, dtype="uint8", **layout.profile).close()
        text = pixel.with_suffix(".hdr").read_text(errors="replace")
    return re.findall(r"(?m)^(?:map info|projection info|coordinate system string) = .*", text)


@contextmanager
def _npy(path: Path, layout: MapLayout) -> Iterator[Append]:
    header = {"descr": layout.dtype.str, "fortran_order": False, "shape": layout.grid.shape}
    with atomic(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        yield lambda strip: file.write(strip.astype(layout.dtype).tobytes())


@contextmanager
def _png(path: Path, layout: MapLayout) -> Iterator[Append]:
    """A palette image whose values are the class ids, or plain colours if those pass 255."""
    strips: list[Array] = []
    with atomic(path) as file:
        yield strips.append
        values = np.concatenate(strips)
        if not layout.legend:
            image = Image.fromarray((np.nan_to_num(values) * 255).round().astype(np.uint8))
        elif layout.dtype == np.uint8:
            image = Image.fromarray(values.astype(np.uint8))
            image.putpalette([value for _, colour in layout.table for value in colour])
            image.info["transparency"] = 0
        else:
            image = Image.fromarray(paint(values, {i: c for i, (_, c) in layout.legend.items()}))
        image.save(file, "PNG")


def paint(values: Array, colours: Mapping[int, Colour], blank: Colour = (0, 0, 0)) -> Array:
    """(H, W) class ids -> (H, W, 3) bytes."""
    ids = sorted(colours)
    table = np.array([blank, *(colours[i] for i in ids)], np.uint8)
    return table[np.where(np.isin(values, ids), np.searchsorted(ids, values) + 1, 0)]


WRITERS = {
    ".tif": _geotiff,
    ".tiff": _geotiff,
    ".hdr": _envi,
    ".img": _envi,
    ".dat": _envi,
    ".png": _png,
    ".npy": _npy,
}
