"""How much of a map each class covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from rasterio.crs import CRS

from hsi_lightning.data.classes import LabelClass
from hsi_lightning.io.georeference import Georeference
from hsi_lightning.io.raster import Array

EQUATOR_METRES = 6_378_137.0
ECCENTRICITY_SQUARED = 0.00669437999014


class Areas:
    """Adds up a map's strips from the top. Areas in a projection are those of its plane."""

    def __init__(self, classes: Sequence[LabelClass], where: Georeference | None) -> None:
        self.classes, self.where = classes, where
        self.ids = np.array([0, *(c.id for c in classes)])
        self.pixels, self.square_metres = np.zeros(len(self.ids), np.int64), np.zeros(len(self.ids))
        self.top = 0

    @property
    def unmapped(self) -> int:
        return int(self.pixels[0])

    def add(self, strip: Array) -> None:
        index = np.searchsorted(self.ids, strip)
        sizes = np.broadcast_to(self._pixel_areas(strip.shape), strip.shape)
        self.pixels += np.bincount(index.ravel(), minlength=len(self.ids))
        self.square_metres += np.bincount(index.ravel(), sizes.ravel(), len(self.ids))
        self.top += len(strip)

    def rows(self) -> list[dict[str, Any]]:
        """``square_metres`` is None without a CRS."""
        is_known = np.isfinite(self.square_metres).all()
        return [
            {
                "id": c.id,
                "name": c.name,
                "pixels": int(pixels),
                "square_metres": float(area) if is_known else None,
            }
            for c, pixels, area in zip(
                self.classes, self.pixels[1:], self.square_metres[1:], strict=True
            )
        ]

    def _pixel_areas(self, shape: tuple[int, ...]) -> Array | float:
        if not (self.where and self.where.crs):
            return np.nan
        crs, transform = CRS.from_user_input(self.where.crs), self.where.transform
        area = abs(transform.determinant) * crs.units_factor[1] ** 2
        if not crs.is_geographic:
            return area
        rows = self.top + np.arange(shape[0])[:, None] + 0.5
        latitude = (
            transform.d * shape[1] / 2 + transform.e * rows + transform.f
        ) * crs.units_factor[1]
        flattening = (1 - ECCENTRICITY_SQUARED) / (
            1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
        ) ** 2
        return area * EQUATOR_METRES**2 * np.cos(latitude) * flattening
