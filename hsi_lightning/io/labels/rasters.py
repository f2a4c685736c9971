"""Labels from a raster: class ids or colours, on the cube's grid or another."""

import numpy as np
import rasterio.warp

from hsi_lightning.errors import InputError, counted, shape_text
from hsi_lightning.io.files.text import tidy
from hsi_lightning.io.georeference import Georeference, needs_reprojection
from hsi_lightning.io.labels.common import Grid, Labels, class_ids, from_swath
from hsi_lightning.io.raster import Array, Raster, check_size

MAX_COLOURS = 256
WHITE = 0xFFFFFF


def raster_labels(raster: Raster, grid: Grid, nodata: float | None = None) -> Labels:
    check_size(raster.name, (*raster.shape, 1)[:3])
    bands = (*raster.shape, 1)[2]
    if bands not in (1, 3):
        raise InputError(f"{raster.name} has {bands} bands. Labels have one, or three for colours.")
    values, coding = np.atleast_3d(np.asarray(raster)), raster.coding
    if coding.is_scaled and raster.shape[2:] == ():
        values = np.where(values == coding.nodata, np.nan, values * coding.scale + coding.offset)
    blank = ~np.isfinite(values).all(-1)
    for value in (coding.nodata, nodata, *coding.missing):
        if value is not None:
            blank |= (values == value).all(-1)
    if coding.read_valid:
        blank |= ~coding.read_valid((slice(None), slice(None)))
    notes = []
    if blank.any() and (zeros := int((~values.any(-1) & ~blank).sum())):
        notes.append(
            f"{raster.name}: {counted(zeros, 'pixel')} with the value 0 count as unlabelled, like "
            "its nodata. If 0 is a class, renumber it."
        )
    values = np.where(blank[..., None], 0, values)
    if (values == values[..., :1]).all():
        ids = class_ids(values[..., 0], raster.name)
        names = {i: tidy(name) for i, name in raster.class_names.items()}
        labels = Labels(ids, names, raster.class_colours)
    else:
        labels = _from_colours(values, raster.name)
    labels.files = raster.files
    labels.notes += notes
    ours, theirs = grid.georeference, raster.georeference
    shape = labels.values.shape
    if grid.swath and not theirs and shape == grid.swath.shape:
        return from_swath(labels, grid, raster.name)
    if ours and theirs and (shape != grid.shape or not _same(ours, theirs)):
        if not (ours.is_affine and theirs.is_affine):
            raise InputError(
                f"{raster.name} and {grid.name} are placed differently, and one by control points "
                "that no grid fits. Warp it to a grid with gdalwarp."
            )
        _align(labels, raster.name, theirs, ours, grid.shape)
    elif theirs and not ours:
        lack = f"{raster.name} is georeferenced, but {grid.name} is not"
        if shape != grid.shape:
            raise InputError(
                f"{lack}, and their sizes differ ({shape_text(shape)} and {shape_text(grid.shape)}), "
                "so the labels cannot be placed. Georeference the cube."
            )
        labels.notes.append(
            f"{lack}. They are of one size, and are taken to cover the same ground."
        )
    check_shape(labels.values.shape, raster.name, grid)
    return labels


def check_shape(shape: tuple[int, ...], name: str, grid: Grid) -> None:
    if shape == grid.shape:
        return
    remedy = (
        f"The labels look transposed; save them as {shape_text(grid.shape)}."
        if shape == grid.shape[::-1]
        else "Give labels of the cube's size, or georeference both files."
    )
    raise InputError(
        f"{name} is {shape_text(shape)} but {grid.name} is {shape_text(grid.shape)} "
        f"(rows x columns). {remedy}"
    )


def _from_colours(rgb: Array, name: str) -> Labels:
    if rgb.dtype == np.uint16:
        rgb = rgb >> 8
    packed = rgb.astype(np.int64) @ np.array([65536, 256, 1])
    notes = []
    if packed.all() and (packed == WHITE).any():
        packed[packed == WHITE] = 0
        notes.append(f"{name} has no black, so white counts as unlabelled.")
    colours = np.union1d(packed, [0])
    if len(colours) > MAX_COLOURS:
        raise InputError(
            f"{name} has {len(colours):,} colours, too many for classes. Save it without "
            "anti-aliasing or JPEG compression."
        )
    found = dict(enumerate(colours[1:].tolist(), 1))
    return Labels(
        np.searchsorted(colours, packed).astype(np.int32),
        {i: f"#{c:06x}" for i, c in found.items()},
        {i: (c >> 16, c >> 8 & 255, c & 255) for i, c in found.items()},
        numbered_here=True,
        notes=notes,
    )


def _same(a: Georeference, b: Georeference) -> bool:
    in_pixels = ~a.transform @ b.transform
    is_aligned = np.allclose(in_pixels[:6], (1, 0, 0, 0, 1, 0), 0, (1e-6, 1e-6, 0.01) * 2)
    return is_aligned and not needs_reprojection(a.crs, b.crs)


def _align(
    labels: Labels, name: str, source: Georeference, target: Georeference, shape: tuple[int, int]
) -> None:
    def warp(values: Array, old: Georeference, new: Georeference, size: tuple[int, ...]) -> Array:
        differ = needs_reprojection(old.crs, new.crs)
        out = np.zeros(size, values.dtype)
        rasterio.warp.reproject(
            values,
            out,
            src_transform=old.transform,
            dst_transform=new.transform,
            # Between equal systems only the grids matter, so any one system will do.
            src_crs=old.crs if differ else "EPSG:3857",
            dst_crs=new.crs if differ else "EPSG:3857",
        )
        return out

    covered = warp(np.ones(shape, np.uint8), target, source, labels.values.shape)
    outside = np.count_nonzero(labels.values[covered == 0])
    labels.values = warp(labels.values, source, target, shape)
    labels.notes.append(
        f"{name} is on another grid, and was aligned to the cube by nearest neighbour; "
        f"{outside:,} of its labelled pixels fall outside the image."
    )
