"""Where an image lies on the ground."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import rasterio.warp
from affine import Affine
from numpy.typing import NDArray
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.transform import GCPTransformer

Array = NDArray[Any]
ControlPoint = tuple[float, float, float, float]  # Row, column, x, y.
WGS84 = "EPSG:4326"
CLOSE_PIXELS = 0.1
EQUATOR_METRES = 6_378_137.0
ECCENTRICITY_SQUARED = 0.00669437999014


@dataclass(frozen=True)
class Georeference:
    """``transform`` takes (column, row) to coordinates in ``crs``, which is WKT if it is known.

    If the file has ``control_points`` instead, it is the transform that fits them best.
    """

    transform: Affine
    crs: str | None = None
    control_points: tuple[ControlPoint, ...] = ()

    @classmethod
    def of_points(cls, points: Sequence[ControlPoint], crs: str | None) -> Self | None:
        table = np.array(points, float).reshape(-1, 4)
        pixels = np.column_stack([table[:, 1], table[:, 0], np.ones(len(table))])
        if len(table) < 3 or np.linalg.matrix_rank(pixels) < 3:
            return None
        origin = table[0, 2:]
        fit = np.linalg.lstsq(pixels, table[:, 2:] - origin)[0].round(12)
        fit[2] += origin
        transform = Affine(*fit.T.ravel().tolist())
        return None if transform.is_degenerate else cls(transform, crs, tuple(points))

    @property
    def gcps(self) -> list[GroundControlPoint]:
        return [GroundControlPoint(*p, id=str(i)) for i, p in enumerate(self.control_points, 1)]

    @property
    def is_affine(self) -> bool:
        """Whether ``transform`` says all that the control points do."""
        inverse = ~self.transform
        misses = (np.subtract(inverse @ (x, y), (c, r)) for r, c, x, y in self.control_points)
        return all(np.hypot(*miss) < CLOSE_PIXELS for miss in misses)

    def to_map(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        if self.is_affine:
            return self.transform @ (columns, rows)  # type: ignore[operator, return-value]
        with GCPTransformer(self.gcps) as warp:
            x, y = warp.xy(rows, columns, offset="ul")
        return np.asarray(x), np.asarray(y)

    @property
    def is_in_degrees(self) -> bool:
        crs = self.crs and CRS.from_user_input(self.crs)
        return bool(crs and crs.is_geographic and crs.units_factor[0].lower().startswith("degree"))

    def reprojected(self, x: Array, y: Array, crs: str | None) -> tuple[Array, Array]:
        """From ``crs`` to its own."""
        if needs_reprojection(crs, self.crs):
            x, y = map(np.array, rasterio.warp.transform(crs, self.crs, x, y))
        return x, y

    def laps(self, x: Array | float, shape: tuple[int, ...]) -> Array:
        """By how many degrees, in whole laps of the globe, a longitude lies from an image on this grid."""
        middle = (self.transform @ (shape[1] / 2, shape[0] / 2))[0]
        return np.nan_to_num(360 * np.round((x - np.float64(middle)) / 360)) * self.is_in_degrees

    def to_pixels(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Columns and rows, from its own coordinates."""
        if self.is_affine:
            return ~self.transform @ (x, y)
        with GCPTransformer(self.gcps) as warp:
            rows, columns = warp.rowcol(x, y, op=np.positive)
        return np.asarray(columns), np.asarray(rows)

    def pixel_areas(self, rows: Array, columns: Array | float) -> Array | float:
        """In m², or NaN without a CRS. In a projection they are those of its plane."""
        if not self.crs:
            return np.nan
        crs, (d, e, f) = CRS.from_user_input(self.crs), self.transform[3:6]
        area = abs(self.transform.determinant) * crs.units_factor[1] ** 2
        if not crs.is_geographic:
            return area
        latitude = (d * columns + e * (rows + 0.5) + f) * crs.units_factor[1]
        bulge = (1 - ECCENTRICITY_SQUARED) / (1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2) ** 2
        return area * EQUATOR_METRES**2 * np.cos(latitude) * bulge

    def pixel_width(self, row: float) -> float | None:
        """In metres along that row, or None without a CRS."""
        if not self.crs:
            return None
        crs, (a, _, _, d, e, f) = CRS.from_user_input(self.crs), self.transform[:6]
        unit = crs.units_factor[1]
        if not crs.is_geographic:
            return float(np.hypot(a, d) * unit)
        return float(np.hypot(a * np.cos((e * row + f) * unit), d) * unit * EQUATOR_METRES)


@dataclass(frozen=True)
class Swath:
    """The sensor's own geometry, of a cube that a lookup table puts on a grid."""

    shape: tuple[int, int]
    place: Callable[[Array], Array]  # A map of the swath -> one of the grid, with 0 outside.


def strip_areas(where: Georeference | None, top: int, shape: tuple[int, ...]) -> Array:
    """Each pixel's m² in whole rows from ``top`` on, flattened. NaN without a CRS."""
    rows = top + np.arange(shape[0])[:, None]
    return np.broadcast_to(
        where.pixel_areas(rows, shape[1] / 2) if where else np.nan, shape
    ).ravel()


def needs_reprojection(source: str | None, target: str | None) -> bool:
    """A file that names no CRS, or only a local one, is taken to share the other's."""
    if not (source and target):
        return False
    a, b = CRS.from_user_input(source), CRS.from_user_input(target)
    return a != b and all(crs.is_geographic or crs.is_projected for crs in (a, b))


def could_be_degrees(x: Array, y: Array) -> bool:
    return bool(len(x) and ((x >= -180) & (x <= 360)).all() and (abs(y) <= 90).all())


def epsg(code: Any) -> str:
    return CRS.from_epsg(int(code)).to_wkt()
