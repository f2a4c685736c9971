"""GeoTIFF, and whatever else GDAL opens."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from hsi_lightning.errors import InputError, listed
from hsi_lightning.io.raster import Array, Colour, Georeference, Raster, check_size, to_nanometres

CACHE_BYTES = 2**27  # GDAL's own default is 5% of the machine's memory.
CLASS_TAG = "CLASS_"


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def opened(path: Path, **options: Any) -> Iterator[Any]:
    try:
        with quietly(), rasterio.open(path, **options) as dataset:
            yield dataset
    except RasterioError as error:
        cause = str(error.__cause__ or error)
        if "not recognized" in cause:
            raise InputError(
                f"{path} is not in a format that can be read. If it is raw ENVI data, put its "
                f"header beside it as {path.stem}.hdr."
            ) from None
        raise InputError(f"{path} is damaged or truncated: {cause}") from None


def georeference(dataset: Any) -> Georeference | None:
    if dataset.transform.is_identity and not dataset.crs:
        return None
    return Georeference(dataset.transform, dataset.crs.to_wkt() if dataset.crs else None)


def read_gdal(path: Path) -> Raster:
    with opened(path) as dataset:
        roles = dict(zip(dataset.indexes, dataset.colorinterp, strict=True))
        bands = [index for index, role in roles.items() if role != ColorInterp.alpha]
        alphas = [index for index in roles if index not in bands]
        if not bands:
            raise InputError(
                f"{path} has no bands of its own, only {listed(dataset.subdatasets) or 'metadata'}. "
                "Export the one you want with gdal_translate."
            )
        if "complex" in dataset.dtypes[0]:
            raise InputError(f"{path} holds complex values, not real numbers.")
        height, width = dataset.shape
        check_size(str(path), (height, width, len(bands)))
        # A cut file loses its last block first. Find that out now, not at the end of a long run.
        dataset.read(window=Window(width - 1, height - 1, 1, 1))
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[0]

        def area(window: tuple[slice, ...]) -> Window:
            return Window.from_slices(window[0].indices(height)[:2], window[1].indices(width)[:2])

        def read(window: tuple[slice, ...]) -> Array:
            with opened(path) as source:
                return np.moveaxis(source.read(bands[window[2]], window=area(window)), 0, -1)

        def read_valid(window: tuple[slice, ...]) -> Array:
            with opened(path) as source:
                reader, band = (source.read, alphas[0]) if alphas else (source.read_masks, 1)
                return np.asarray(reader(band, window=area(window)) > 0)

        good = [dataset.tags(band).get("bbl", "1") for band in bands]
        return Raster(
            str(path),
            (height, width, len(bands)),
            read,
            files=(path,),
            companions=tuple(Path(name) for name in dataset.files if Path(name) != path),
            nodata=dataset.nodata,
            read_valid=read_valid if alphas or has_mask else None,
            georeference=georeference(dataset),
            wavelengths=_wavelengths(dataset, bands),
            bad_bands=frozenset(i for i, flag in enumerate(good) if flag in ("0", "0.0")),
            class_names=_class_names(dataset, path),
            class_colours=_class_colours(dataset),
        )


def _wavelengths(dataset: Any, bands: list[int]) -> Array | None:
    """From the bands' tags, as GDAL writes them, or from descriptions such as ``450.2 nm``."""
    values, unit = [], ""
    for band in bands:
        tags = {
            k.lower(): v for k, v in (dataset.tags(band) | dataset.tags(band, "IMAGERY")).items()
        }
        described = re.search(
            r"([\d.]+) *(nm|nano|[uµμ]m|micro)", dataset.descriptions[band - 1] or "", re.I
        )
        value = tags.get("wavelength") or tags.get("central_wavelength_um")
        unit = tags.get("wavelength_units", "") if "wavelength" in tags else ""
        try:
            values.append(float(value or (described[1] if described else "")))
        except ValueError:
            return None
    return to_nanometres(np.array(values), unit)


def _class_colours(dataset: Any) -> dict[int, Colour]:
    if dataset.colorinterp[0] != ColorInterp.palette:
        return {}
    return {value: colour[:3] for value, colour in dataset.colormap(1).items()}


def _class_names(dataset: Any, path: Path) -> dict[int, str]:
    """From our own tags, else the sidecar file's categories or raster attribute table."""
    tags = {key.removeprefix(CLASS_TAG): name for key, name in dataset.tags(1).items()}
    if names := {int(key): name for key, name in tags.items() if key.isdecimal()}:
        return names
    with suppress(OSError, ElementTree.ParseError, ValueError, IndexError):
        sidecar = ElementTree.parse(f"{path}.aux.xml")
        names = {i: item.text for i, item in enumerate(sidecar.iter("Category")) if item.text}
        usages = [column.findtext("Usage") for column in sidecar.iter("FieldDefn")]
        for index, row in enumerate(sidecar.iter("Row")):
            cells = [cell.text or "" for cell in row]
            value = int(float(cells[usages.index("5")])) if "5" in usages else index
            names[value] = cells[usages.index("2")]  # GDAL's usages: 2 is the name, 5 the value.
    return names
