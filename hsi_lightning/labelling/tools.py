"""Which pixels a brush, a polygon or the wand covers, as rising flat indices."""

from collections.abc import Sequence

import numpy as np
import rasterio.features
from affine import Affine
from scipy import ndimage

from hsi_lightning.io.labels.drawing import shapely
from hsi_lightning.io.raster import Array
from hsi_lightning.labelling.views import Views
from hsi_lightning.tiling.windows import Window, grown, overlap, size_of, whole

WAND_REACH = 96

Points = Sequence[tuple[float, float]]  # Columns and rows, from the image's corner.


def brushed(points: Points, width: float, shape: tuple[int, ...]) -> Array:
    """A stroke that is one pixel wide has no gaps either."""
    path = shapely.LineString(points) if len(set(points)) > 1 else shapely.Point(points[0])
    return np.union1d(
        _covered(path.buffer(width / 2), shape), _covered(path, shape, all_touched=True)
    )


def enclosed(points: Points, shape: tuple[int, ...]) -> Array:
    area = shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
    return _covered(area, shape)


def grown_from(views: Views, row: int, column: int, tolerance: float) -> Array:
    """The pixels about one that are joined to it, and differ from it by less than ``tolerance``.

    A tolerance of 1 is the whole image's spread, in its leading principal components. What
    neighbours usually differ by is added to it.
    """
    window = grown((slice(row, row + 1), slice(column, column + 1)), WAND_REACH, views.cube.shape)
    values, seed = views.components(window), (row - window[0].start, column - window[1].start)
    steps = np.linalg.norm(np.diff(values, axis=1), axis=2)
    noise = np.median(known) if len(known := steps[np.isfinite(steps)]) else 0
    is_near = np.linalg.norm(values - values[seed], axis=2) <= tolerance + noise
    is_near |= (
        ndimage.convolve(is_near * 1, np.ones((3, 3), int)) >= 5
    )  # Fills the pinholes of noise.
    is_near &= np.isfinite(values[..., 0])
    patches = ndimage.label(is_near)[0]
    return _flat(is_near & (patches == patches[seed]), window, views.cube.shape)


def _covered(
    geometry: shapely.Geometry, shape: tuple[int, ...], all_touched: bool = False
) -> Array:
    if not geometry.is_empty:
        left, top, right, bottom = np.floor(geometry.bounds).astype(int).tolist()
        if window := overlap((slice(top, bottom + 1), slice(left, right + 1)), whole(shape)):
            corner = Affine.translation(window[1].start, window[0].start)
            options = {"transform": corner, "all_touched": all_touched}
            return _flat(
                rasterio.features.rasterize([geometry], size_of(window), **options), window, shape
            )
    return np.empty(0, np.int64)


def _flat(mask: Array, window: Window, shape: tuple[int, ...]) -> Array:
    rows, columns = mask.nonzero()
    return (rows + window[0].start) * shape[1] + columns + window[1].start
