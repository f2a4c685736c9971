"""EnMAP and DESIS: an image beside an XML file that lists each band's wavelength and gain."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hsi_lightning.errors import InputError, listed
from hsi_lightning.io.files.markup import read_xml, texts
from hsi_lightning.io.raster import Array, Raster, with_spectrum

PART = re.compile(r"(.*?)-?(spectral_image|metadata|history|ql_|log\b)", re.I)
IMAGE_SUFFIXES = (".tif", ".tiff", ".bsq", ".bil", ".bip", ".jp2")


def read(path: Path, open_image: Callable[[Path], Raster]) -> Raster | None:
    """From any of the product's files."""
    part = PART.match(path.name)
    is_xml = path.suffix.lower() == ".xml"
    if not (part or is_xml):
        return None
    prefix = part[1].lower() if part else ""
    kin = [p for p in sorted(path.parent.iterdir()) if p.name.lower().startswith(prefix)]
    described = [p for p in kin if p.name.lower().endswith("metadata.xml")] if part else [path]
    root = read_xml(described[0]) if len(described) == 1 else Element("none")
    bands = [b for group in root.iter("bandcharacterisation") for b in group if len(b)]
    if not bands:
        return None
    pictures = [p for p in kin if p.suffix.lower() in IMAGE_SUFFIXES]
    images = [p for p in pictures if "spectral_image" in p.name.lower()] or pictures
    images = [path] if path in images else images
    if len(images) != 1:
        found = f"could describe {listed(images)}" if images else "has no image beside it"
        raise InputError(f"{described[0]} {found}. Give the SPECTRAL_IMAGE file.")
    cube = open_image(images[0])
    count = cube.shape[2]
    if half := re.search("_(vnir|swir)", images[0].stem.lower()):  # Level 1B has a file for each.
        bands = bands[:count] if half[1] == "vnir" else bands[-count:]
    if len(bands) != count:
        raise InputError(f"{described[0]} lists {len(bands)} bands, but {images[0]} has {count}.")
    widths = _column(bands, "fwhmofband", "wavelengthwidthofband")
    cube = with_spectrum(cube, _column(bands, "wavelengthcenterofband"), widths)
    gain, offset = _column(bands, "gainofband"), _column(bands, "offsetofband")
    if gain is not None:
        cube = cube.coded(scale=gain, offset=0.0 if offset is None else offset)
    background = [float(text) for text in texts(root, "backgroundvalue") if text]
    return replace(
        cube.coded(missing=(*cube.coding.missing, *background[:1])),
        product="EnMAP" if bands[0].tag == "bandid" else "DESIS",
        companions=(*cube.companions, described[0]),
    )


def _column(bands: list[Element], *tags: str) -> Array | None:
    for tag in tags:
        values = [(band.findtext(tag) or "").strip().replace(",", ".") for band in bands]
        if all(values):
            return np.array(values, float)
    return None
