"""Opens a raster of any format, told by its content, and picks the variable that fits."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_lightning.errors import InputError, listed, shape_text
from hsi_lightning.io import arrays, envi, gdal, hdf5
from hsi_lightning.io.damage import first_bytes, reading
from hsi_lightning.io.raster import Raster, to_nanometres

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
SELF_DESCRIBING = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG", b"\xff\xd8\xff", b"CDF")
WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wl", "wvl", "lambda")


def open_cube(path: Path, key: str | None = None, key_option: str = "data.image_key") -> Raster:
    """The file's three-dimensional array. Its bands come last only if ``axes_known``."""
    variables = _variables(path)
    cube = _pick(path, variables, key, key_option, "cube", [lambda shape: len(shape) == 3])
    for name, variable in variables.items():
        is_named = name.replace(".", "/").rpartition("/")[2].lower() in WAVELENGTH_NAMES
        if is_named and np.prod(variable.shape) in cube.shape and variable is not cube:
            cube = replace(cube, wavelengths=to_nanometres(np.asarray(variable)))
    return cube


def open_label_raster(
    path: Path, key: str | None, sizes: Collection[tuple[int, ...]], key_option: str
) -> Raster:
    """The file's label image: if there are several, the one that has one of ``sizes``."""
    variables = _variables(path)

    def plane(shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape if len(shape) == 2 else tuple(side for side in shape if side > 1)

    tests: list[Callable[[tuple[int, ...]], bool]] = [
        lambda shape: plane(shape) in sizes,
        lambda shape: len(plane(shape)) == 2 and min(plane(shape)) > 1,
        lambda shape: len(shape) == 3 and shape[2] <= 4,
    ]
    raster = _pick(path, variables, key, key_option, "label image", tests)
    if not raster.axes_known and len(raster.shape) == 3 and raster.shape[0] == 1:
        return raster.transposed(1, 2, 0)
    return raster


def _variables(path: Path) -> dict[str, Raster]:
    start, suffix = first_bytes(path), path.suffix.lower()
    with reading(path):
        if HDF5_MARK in (start[:8], start[512:520]):
            return hdf5.hdf5_variables(path, matlab=start.startswith(b"MATLAB"))
        if start.startswith(b"\x93NUMPY") or suffix == ".npy":
            return arrays.npy_variables(path)
        if suffix == ".npz":
            return arrays.npz_variables(path)
        if start.startswith(b"MATLAB") or suffix == ".mat":
            return arrays.mat_variables(path)
        if not start.startswith(SELF_DESCRIBING) and (header := envi.find_header(path)):
            return {path.stem: envi.read_envi(path, header)}
        return {path.stem: gdal.read_gdal(path)}


def _pick(
    path: Path,
    variables: dict[str, Raster],
    key: str | None,
    option: str,
    role: str,
    tests: list[Callable[[tuple[int, ...]], bool]],
) -> Raster:
    """The only variable that passes the first of ``tests`` that any passes."""
    contents = listed(f"{name} ({shape_text(v.shape)})" for name, v in variables.items())
    if key is not None:
        key = key.lstrip("/")
        if key not in variables:
            raise InputError(f"{path} has no variable {key!r} ({option}). It holds: {contents}.")
        variables = {key: variables[key]}
    for test in tests:
        fitting = [variable for variable in variables.values() if test(variable.shape)]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            raise InputError(
                f"{path} holds more than one possible {role}: {contents}. "
                f"Pick one with {option}=NAME."
            )
    named = "" if key is None else f" in {key!r}"
    raise InputError(f"{path} has no {role}{named}. It holds: {contents or 'no numeric array'}.")
