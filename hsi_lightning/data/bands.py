"""Which axis holds the bands, and which bands and pixels can be used."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hsi_lightning.errors import InputError, counted, shape_text
from hsi_lightning.io.raster import STRIP_VALUES, Array, Raster, check_size
from hsi_lightning.progress import track

BandAxis = Literal["first", "last"]
BandRanges = str | int | Sequence[str | int]


def bands_last(
    cube: Raster, axis: BandAxis | None, fitting: Sequence[BandAxis], option: str
) -> Raster:
    """Orient an array by ``axis``, or else by the ``fitting`` ones that other facts allow."""
    if not cube.axes_known:
        if axis is None and len(fitting) > 1:
            raise InputError(
                f"{cube.name} is {shape_text(cube.shape)}, and its bands could be on the first "
                f"axis or the last. Set {option}=first or {option}=last."
            )
        if (axis or next(iter(fitting), None)) == "first":
            cube = cube.transposed(1, 2, 0)
    check_size(cube.name, cube.shape)
    return replace(cube, axes_known=True)


def parse_bands(ranges: BandRanges, count: int) -> set[int]:
    """Indices from 0 for numbers and inclusive ranges from 1, such as ``104-108, 150-163, 220``."""
    text = str(ranges) if isinstance(ranges, str | int) else ",".join(map(str, ranges))
    parts = re.sub(r"\s*(?:[-–—:]|\.\.)\s*", "-", re.sub(r"[\[\]()]|\band\b", " ", text))
    indices: set[int] = set()
    for part in re.findall(r"[^,;\s]+", parts):
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= count:
            raise InputError(
                f"data.drop_bands has {part!r}, but the cube's bands run from 1 to {count}. "
                "Write numbers and rising ranges, such as [104-108,150-163,220]."
            )
        indices.update(range(first - 1, last))
    return indices


def format_bands(indices: Iterable[int]) -> str:
    """The reverse of ``parse_bands``."""
    numbers = np.array(sorted(indices)) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


@dataclass(frozen=True)
class Survey:
    bands: list[int]  # Indices of the bands to use.
    valid: Array  # (H, W): the pixels that have a reading in each of those.
    notes: list[str]


def survey(cube: Raster, dropped: set[int], fixed: Sequence[int] | None = None) -> Survey:
    """Find the usable bands, unless a model has ``fixed`` them, and the valid pixels."""
    reasons = {"dropped": dropped, "marked bad": set(cube.bad_bands) - dropped}
    bands = list(fixed or sorted(set(range(cube.shape[2])) - dropped - cube.bad_bands))
    if not bands:
        raise InputError(f"Every band of {cube.name} is dropped or marked bad.")
    valid, readings, varies = _scan(cube, bands)
    notes = []
    if fixed is None:
        if not readings.any():
            raise InputError(f"{cube.name} has no valid pixel: all are NaN, infinite or nodata.")
        # Keeping a band that is mostly gaps would cost the scene most of its pixels.
        sparse = readings < readings.max() / 2
        reasons["invalid"] = set(np.array(bands)[sparse].tolist())
        reasons["constant"] = set(np.array(bands)[~sparse & ~varies].tolist())
        bands = np.array(bands)[~sparse & varies].tolist()
        if not bands:
            raise InputError(f"{cube.name} is blank: every band is constant or invalid.")
        if len(bands) < len(readings) and not valid.all():
            valid = _scan(cube, bands)[0]
        if causes := [f"{why} {format_bands(which)}" for why, which in reasons.items() if which]:
            left_out = counted(cube.shape[2] - len(bands), "band")
            notes.append(f"Left out {left_out} of {cube.shape[2]}: {'; '.join(causes)}.")
    if invalid := valid.size - np.count_nonzero(valid):
        notes.append(
            f"{cube.name} has {counted(int(invalid), 'invalid pixel')}, nodata in the map."
        )
    return Survey(bands, valid, notes)


def _scan(cube: Raster, bands: list[int]) -> tuple[Array, Array, Array]:
    """Pixels with all of ``bands``, each band's number of readings, and whether it varies."""
    height, width, count = cube.shape
    valid = np.ones((height, width), bool)
    readings = np.zeros(len(bands), np.int64)
    low, high = np.full((2, len(bands)), np.nan, np.float32)
    step = max(1, STRIP_VALUES // (width * count))
    for top in track(range(0, height, step), "Checking the cube"):
        values = cube.floats((slice(top, top + step), slice(None))).reshape(-1, count)
        values = values if len(bands) == count else values.take(bands, 1)
        finite = np.isfinite(values)
        if finite.all():
            readings += len(values)
        else:
            readings += finite.sum(0)
            valid[top : top + step] = finite.all(1).reshape(-1, width)
            values[~finite] = np.nan
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
    return valid, readings, high > low
