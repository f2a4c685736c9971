"""Cubes whose bands are stored apart: a page of a TIFF, or a file, for each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from hsi_lightning.errors import InputError, listed, shape_text
from hsi_lightning.io.coding import Coding
from hsi_lightning.io.cubes import gdal
from hsi_lightning.io.raster import Array, Raster, Slices, check_size, with_spectrum

PICTURE_SUFFIXES = (".tif", ".tiff", ".jp2", ".png", ".pgm", ".bmp")
MANY = "To map many, give predict a folder as its output; to train on them, use data=images."


def read_tiff(path: Path) -> Raster:
    """Every page of the first page's size."""
    first = gdal.read_gdal(path)
    with gdal.opened(path) as dataset:
        count, description = (
            len(dataset.subdatasets),
            dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", ""),
        )
    if count < 2:
        if (images := re.match(r"ImageJ=.*\nimages=(\d+)", description)) and int(
            images[1]
        ) > first.shape[2]:
            raise InputError(
                f"{path} is an ImageJ stack of {images[1]} images with one page, as those over 4 GB "
                "are. Save it as an OME-TIFF, or as raw data with an ENVI header."
            )
        return first
    pages = [gdal.read_gdal(path, page) for page in range(1, count + 1)]
    size = max((page.shape[:2] for page in pages), key=np.prod)
    kept = [page for page in pages if page.shape[:2] == size]
    cube = replace(joined(kept, str(path)), files=(path,), companions=first.companions)
    if len(kept) < count:
        cube = replace(cube, notes=(f"{path}: left out {count - len(kept)} smaller pages.",))
    if description.startswith('{"shape"') and cube.shape[2] == count and not cube.georeference:
        # tifffile writes any array page by page, so the pages may as well be the rows.
        is_first = count <= size[1] or size[0] == size[1]
        return replace(
            cube.transposed(2, 0, 1).coded(scale=1.0, offset=0.0),
            axes_known=False,
            likely_axis="first" if is_first else "last",
        )
    return cube


def band_files(folder: Path) -> tuple[list[Path], list[Path]]:
    """The largest family of pictures whose names differ only in numbers, and the other pictures."""
    families = defaultdict(list)
    pictures = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in PICTURE_SUFFIXES]
    for path in pictures:
        if not path.name.startswith("."):
            families[re.sub(r"\d+(\.\d+)?a?(?![a-z])|\d+", "#", path.name.lower())].append(path)
    family = max(families.values(), key=len, default=[])
    return family, [path for path in pictures if path not in family]


def read_band_files(paths: Sequence[Path], name: str) -> Raster:
    """In the order of the numbers in their names."""
    paths = sorted(paths, key=_by_numbers)
    bands = [gdal.read_gdal(path) for path in paths]
    for band in bands:
        if band.shape[2] > 1:
            raise InputError(
                f"{name} holds several images, not a file for each band: {band.name} has "
                f"{band.shape[2]} bands. Name one. {MANY}"
            )
        if band.shape != bands[0].shape or band.georeference != bands[0].georeference:
            raise InputError(
                f"{band.name} ({shape_text(band.shape[:2])}) is not on the grid of {bands[0].name} "
                f"({shape_text(bands[0].shape[:2])}). Give a pattern for the bands of one grid, or "
                "bring them together with gdalbuildvrt -separate."
            )
    order = f"{name}: its bands are {listed([p.name for p in paths[:2]])} ... {paths[-1].name}."
    cube = replace(joined(bands, name), notes=(order,))
    named = [re.search(r"(\d+(?:\.\d+)?)[ _]?nm", path.stem, re.I) for path in paths]
    if cube.wavelengths is None and all(named):
        return with_spectrum(cube, [float(found[1]) for found in named if found], unit="nm")
    return cube


def joined(parts: Sequence[Raster], name: str) -> Raster:
    """Rasters of one size, side by side along the bands."""
    counts = [part.shape[2] for part in parts]
    shape = (*parts[0].shape[:2], sum(counts))
    check_size(name, shape)
    owners = [(part, band) for part in parts for band in range(part.shape[2])]

    def read(window: Slices) -> Array:
        wanted = owners[window[2]]
        values = {id(part): part.stored(window) for part in dict.fromkeys(p for p, _ in wanted)}
        return np.moveaxis(np.stack([values[id(part)][..., band] for part, band in wanted]), 0, 2)

    def read_valid(window: Slices) -> Array:
        return np.all([read_mask(window) for read_mask in masks], 0)

    def per_band(attribute: str) -> Any:
        found = list(map(attrgetter(attribute), parts))
        if any(values is None for values in found):
            return None
        return np.concatenate([np.broadcast_to(*pair) for pair in zip(found, counts, strict=True)])

    codings = [part.coding for part in parts]
    masks = [coding.read_valid for coding in codings if coding.read_valid]
    marks = {mark for c in codings for mark in (c.nodata, *c.missing) if mark is not None}
    return Raster(
        name,
        shape,
        read,
        files=tuple(dict.fromkeys(path for part in parts for path in part.files)),
        companions=tuple(dict.fromkeys(path for part in parts for path in part.companions)),
        coding=Coding(
            missing=tuple(sorted(mark for mark in marks if mark == mark)),
            valid_range=codings[0].valid_range,
            read_valid=read_valid if masks else None,
            scale=per_band("coding.scale"),
            offset=per_band("coding.offset"),
        ),
        georeference=parts[0].georeference,
        wavelengths=per_band("wavelengths"),
        widths=per_band("widths"),
        bad_bands=frozenset(i for i, (part, band) in enumerate(owners) if band in part.bad_bands),
    )


def _by_numbers(path: Path) -> list[float | str]:
    pieces = re.split(r"(\d+(?:\.\d+)?)", path.stem.lower())
    # Sentinel-2's band 8A comes after band 8, whatever follows that.
    return [float(p) if i % 2 else p.replace("_", " ") for i, p in enumerate(pieces)]
