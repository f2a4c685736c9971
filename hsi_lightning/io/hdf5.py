"""HDF5, and the two formats built on it: NetCDF-4 and MATLAB v7.3."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from affine import Affine

from hsi_lightning.io.damage import reading
from hsi_lightning.io.raster import Array, Georeference, Raster

NODATA_ATTRIBUTES = ("_FillValue", "missing_value", "Data_Ignore_Value", "nodata")
AXIS_NAMES = (
    ("y", "lat", "latitude", "northing", "row", "rows", "line", "lines", "downtrack"),
    ("x", "lon", "longitude", "easting", "col", "column", "columns", "samples", "crosstrack"),
)


def hdf5_variables(path: Path, matlab: bool) -> dict[str, Raster]:
    variables = {}

    def visit(name: str, item: Any) -> None:
        is_numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "buif" and item.shape
        if is_numeric and not name.startswith("#") and _text(item, "MATLAB_class") != "char":
            raster = _raster(path, item)
            # MATLAB stores its axes in reverse.
            variables[name] = raster.transposed(*reversed(range(item.ndim))) if matlab else raster

    with h5py.File(path) as file:
        file.visititems(visit)
    return variables


def _raster(path: Path, dataset: Any) -> Raster:
    name = dataset.name

    def read(window: tuple[slice, ...]) -> Array:
        with reading(path), h5py.File(path) as file:
            return np.asarray(file[name][window])

    fills = [np.ravel(dataset.attrs[key])[0] for key in NODATA_ATTRIBUTES if key in dataset.attrs]
    nodata = float(fills[0]) if fills else None
    raster = Raster(str(path), dataset.shape, read, (path,), axes_known=False, nodata=nodata)
    scales = [dim[0] if len(dim) else None for dim in dataset.dims]
    names = [
        (dim.label if scale is None else scale.name.rpartition("/")[2]).lower()
        for dim, scale in zip(dataset.dims, scales, strict=True)
    ]
    plane = [i for known in AXIS_NAMES for i, axis in enumerate(names) if axis in known]
    if len(plane) != 2:
        return raster
    raster = raster.transposed(*plane, *(i for i in range(dataset.ndim) if i not in plane))
    georeference = _georeference(dataset, scales[plane[0]], scales[plane[1]])
    return replace(raster, axes_known=True, georeference=georeference)


def _georeference(dataset: Any, y_scale: Any, x_scale: Any) -> Georeference | None:
    """From evenly spaced pixel-centre coordinates and a grid mapping, by the CF conventions."""
    if y_scale is None or x_scale is None or min(len(y_scale), len(x_scale)) < 2:
        return None
    y, x = y_scale[:].astype(float), x_scale[:].astype(float)
    dy, dx = (y[-1] - y[0]) / (len(y) - 1), (x[-1] - x[0]) / (len(x) - 1)
    if not (
        dx and dy and np.allclose(np.diff(x), dx, 0.1, 0) and np.allclose(np.diff(y), dy, 0.1, 0)
    ):
        return None
    mapping = dataset.parent.get(_text(dataset, "grid_mapping") or "crs")
    crs = None if mapping is None else _text(mapping, "crs_wkt") or _text(mapping, "spatial_ref")
    if not crs and _text(x_scale, "units").startswith("degree"):
        crs = "EPSG:4326"
    return Georeference(Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2), crs or None)


def _text(item: Any, attribute: str) -> str:
    value = item.attrs.get(attribute, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
