"""What every raster reader returns: pixels that are read by window, and the file's facts."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xxhash
from affine import Affine
from numpy.typing import NDArray

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.indexing import split_index

STRIP_VALUES = 2**24
MAX_BANDS = 10_000
MAX_PIXELS = 2**31 - 1

Array = NDArray[Any]
Colour = tuple[int, int, int]


@dataclass(frozen=True)
class Georeference:
    """``transform`` takes (column, row) to coordinates in ``crs``, which is WKT if it is known."""

    transform: Affine
    crs: str | None = None


@dataclass(frozen=True)
class Raster:
    """An (H, W, B) array in a file. Slice it to read a window; ``numpy.asarray`` reads it all."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Array]
    files: tuple[Path, ...] = ()
    axes_known: bool = True
    nodata: float | None = None
    read_valid: Callable[[tuple[slice, ...]], Array] | None = None
    georeference: Georeference | None = None
    wavelengths: Array | None = None
    bad_bands: frozenset[int] = frozenset()
    class_names: dict[int, str] = field(default_factory=dict)
    class_colours: dict[int, Colour] = field(default_factory=dict)
    companions: tuple[Path, ...] = ()  # Read with ``files``: sidecars, and a mosaic's sources.
    _digests: dict[object, str] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_array(cls, values: Array, name: str, **facts: Any) -> Self:
        if values.dtype.kind not in "buif":
            raise InputError(f"{name} holds values of type {values.dtype}, not real numbers.")
        return cls(name, values.shape, values.__getitem__, **facts)

    def __getitem__(self, index: Any) -> Array:
        window, rest = split_index(index, self.shape, len(self.shape))
        return self.read(window)[rest]

    def __reduce__(self) -> tuple[Any, ...]:
        """Readers are closures, which plain pickle refuses. Lightning's launchers need to send them."""
        import cloudpickle

        facts = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        return _unpickled, (cloudpickle.dumps(facts),)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self[...], dtype=dtype, copy=copy)

    def floats(self, window: tuple[slice, ...]) -> Array:
        """A float32 copy of the window, with NaN for nodata and masked pixels."""
        stored = self[window]
        with np.errstate(over="ignore"):
            values = _as_floats(stored)
            if self.nodata == 0:
                # Zero is also a true reading in a dark band, so all bands must have it.
                values[~values.any(-1)] = np.nan
            elif self.nodata is not None:
                exact = stored.dtype.kind in "bui" or abs(self.nodata) < 1e30
                # Headers round float32's extreme to a few digits.
                np.putmask(values, stored == self.nodata if exact else abs(values) > 1e30, np.nan)
        if self.read_valid:
            values[~self.read_valid(window)] = np.nan
        return values

    def digest(self) -> str:
        """A hash of the values as they are now. Files are read again only if they have been written."""
        stamps = tuple(map(_stamp, self.files + self.companions))
        if not stamps or stamps not in self._digests:
            hashed = xxhash.xxh3_128(repr((self.shape, self.nodata)).encode())
            step = max(1, STRIP_VALUES // math.prod(self.shape[1:]))
            for top in range(0, self.shape[0], step):
                window = (slice(top, top + step), slice(None))
                strip = self[window]
                order = np.argsort(strip.strides)[::-1]  # As it lies in memory, to spare a shuffle.
                hashed.update(f"{strip.dtype}{order}".encode())
                hashed.update(np.ascontiguousarray(strip.transpose(order)).data)
                if self.read_valid:
                    hashed.update(self.read_valid(window).tobytes())
            self._digests[stamps] = hashed.hexdigest()
        return self._digests[stamps]

    def transposed(self, *order: int) -> Self:
        """The same file with its axes in another order, as ``numpy.transpose`` has it."""

        def read(window: tuple[slice, ...]) -> Array:
            return self.read(tuple(window[i] for i in np.argsort(order))).transpose(order)

        return replace(self, shape=tuple(self.shape[i] for i in order), read=read)


def _unpickled(facts: bytes) -> Raster:
    return Raster(**pickle.loads(facts))


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _as_floats(stored: Array) -> Array:
    """A float32 copy in row order."""
    if stored.ndim < 3 or stored.strides[0] >= stored.strides[1]:
        return stored.astype(np.float32, order="C")
    # MATLAB's order. Turning it a few columns at a time stays in the cache.
    values = np.empty(stored.shape, np.float32)
    for left in range(0, stored.shape[1], 2):
        values[:, left : left + 2] = stored[:, left : left + 2]
    return values


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an (H, W, B) shape past the limits, before anything is allocated."""
    height, width, bands = shape
    if min(shape) < 1:
        raise InputError(f"{name} is empty: it is {shape_text(shape)}.")
    if bands > MAX_BANDS or height * width > MAX_PIXELS:
        raise InputError(
            f"{name} is {shape_text(shape)} (rows x columns x bands). "
            f"The limits are {MAX_BANDS:,} bands and {MAX_PIXELS:,} pixels."
        )


def mapped(
    path: Path, dtype: np.dtype[Any], shape: tuple[int, ...], offset: int
) -> Callable[[tuple[slice, ...]], Array]:
    """A window reader for a raw C-ordered file, which must be as long as its header promises."""
    needed = offset + dtype.itemsize * int(np.prod(shape, dtype=object))
    if (size := path.stat().st_size) < needed:
        raise InputError(
            f"{path} is truncated: its header promises {shape_text(shape)} values, which take "
            f"{needed:,} bytes, but it holds {size:,}. Copy it again, or correct the header."
        )

    def read(window: tuple[slice, ...]) -> Array:
        # Mapped anew a few planes at a time, so that the pages read never add up in memory.
        def view() -> Array:
            return np.memmap(path, dtype, "r", offset, shape)[window]

        out = np.empty(view().shape, dtype.newbyteorder("="))
        step = max(1, 2**26 * shape[0] // needed)
        for start in range(0, len(out), step):
            out[start : start + step] = view()[start : start + step]
        return out

    return read


def to_nanometres(values: Array, unit: str = "") -> Array | None:
    """Wavelengths in nm. With no unit given, values under 100 are micrometres."""
    values, unit = np.asarray(values, float).ravel(), unit.strip().lower()
    if unit in ("index", "wavenumber", "ghz", "mhz") or not np.isfinite(values).all():
        return None
    return values * 1000 if values.max() < 100 and not unit.startswith("n") else values
