"""The user's choices about how a cube is read. A model keeps them, and reads new cubes alike."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from hsi_lightning.io.raster import Raster

BandAxis = Literal["first", "last"]
NETCDF_FILL = 9.969209968386869e36
USUAL_FILLS = (0.0, -9999.0, NETCDF_FILL)


@dataclass(frozen=True)
class Reading:
    key: str | None = None
    band_axis: BandAxis | None = None
    nodata: float | None = None
    # A pixel with one of these in every band is nodata. None: the model's, or else the usual ones.
    fills: tuple[float, ...] | None = None
    white: "Raster | None" = None  # Of one line, or of the cube's own size.
    dark: "Raster | None" = None
    clip_outliers: bool = True
    is_final: bool = False  # A model has applied its own choices already.
    is_plain: bool = False  # The values as they are stored, which format-1 models were trained on.

    @property
    def references(self) -> "dict[str, Raster]":
        scans = {"white": self.white, "dark": self.dark}
        return {name: scan for name, scan in scans.items() if scan is not None}
