"""Wavelengths that a file gives only in the names of its bands."""

import re
from collections.abc import Sequence

import numpy as np

from hsi_lightning.io.raster import Raster, with_spectrum

WITH_UNIT = re.compile(r"(\d*\.?\d+)[ _]*(nm|nano|[uµμ]m|micro)", re.I)
BARE = re.compile(
    r"(?:(?:band|b|wl|wvl|wavelength|r|rrs|rho\w|refl\w*?)[ _:]*|.*\()?(\d+(?:\.\d+)?)\)?", re.I
)
LIGHT_NM = (300, 15_000)
YEARS = (1970, 2050)


def with_named_wavelengths(cube: Raster, names: Sequence[str | None]) -> Raster:
    """From names such as ``450.2 nm``, or ``Band_450`` if that cannot be a band's number or a year."""
    texts = [(name or "").strip() for name in names]
    if cube.wavelengths is not None or len(texts) != cube.shape[2]:
        return cube
    if len(found := [m[1] for text in texts if (m := WITH_UNIT.search(text))]) == len(texts):
        return with_spectrum(cube, np.array(found, float))
    found = [m[1] for text in texts if (m := BARE.fullmatch(text))]
    if len(found) < max(2, len(texts)):
        return cube
    values = np.array(found, float)
    values *= 1000 if values.max() < 100 and (values % 1).any() else 1
    steps, low, high = np.diff(values), values.min(), values.max()
    is_counting = (steps == 1).mean() > 0.8 and not (low >= 350 and len(values) >= 100)
    is_light = LIGHT_NM[0] <= low <= high <= LIGHT_NM[1] and len(set(found)) == len(found)
    if is_counting or not is_light or YEARS[0] <= low <= high <= YEARS[1]:
        return cube
    note = f"{cube.name}: the wavelengths are taken from band names such as {texts[0]!r}."
    return with_spectrum(cube, values).noting(note)
