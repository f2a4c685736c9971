"""The bands that a model was trained on, and whether a new cube has them."""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np

from hsi_lightning.data.bands import BandAxis, bands_last, format_bands
from hsi_lightning.data.scene import Scene
from hsi_lightning.errors import InputError
from hsi_lightning.io.raster import Raster

log = logging.getLogger(__name__)
MIN_TOLERANCE_NM = 1.0


@dataclass(frozen=True)
class Sensor:
    band_count: int
    used_bands: list[int]  # Numbers from 1.
    wavelengths: list[float] | None

    @classmethod
    def of(cls, scene: Scene) -> Self:
        wavelengths = None if scene.wavelengths is None else scene.wavelengths.tolist()
        return cls(scene.cube.shape[2], [band + 1 for band in scene.survey.bands], wavelengths)

    @property
    def indices(self) -> list[int]:
        return [number - 1 for number in self.used_bands]

    def match(self, cube: Raster, axis: BandAxis | None = None) -> Raster:
        """``cube`` with its bands last, if they are this sensor's."""
        ends: dict[BandAxis, int] = {"last": cube.shape[2], "first": cube.shape[0]}
        fitting = [end for end, size in ends.items() if size == self.band_count]
        cube = bands_last(cube, axis, fitting, "band_axis")
        if cube.shape[2] != self.band_count:
            raise InputError(
                f"{cube.name} has {_bands(cube.shape[2], cube.wavelengths)}, but the model was "
                f"trained on {_bands(self.band_count, self.wavelengths)}. Give a cube from the "
                "same sensor, with all of its bands."
            )
        if self.wavelengths is not None and cube.wavelengths is not None:
            ours = np.array(self.wavelengths)
            # Calibration drifts between flights; half a band's spacing is another sensor.
            spacing = np.median(abs(np.diff(ours))) if len(ours) > 1 else 0
            gaps = abs(ours - cube.wavelengths)[self.indices]
            if gaps.max() > max(MIN_TOLERANCE_NM, spacing / 2):
                worst = self.indices[gaps.argmax()]
                raise InputError(
                    f"{cube.name} has {_bands(cube.shape[2], cube.wavelengths)}, but the model was "
                    f"trained on {_bands(self.band_count, self.wavelengths)}: band {worst + 1} is at "
                    f"{cube.wavelengths[worst]:.1f} nm, not {ours[worst]:.1f}. Resample the cube, or "
                    "train on this sensor."
                )
        if bad := cube.bad_bands & set(self.indices):
            log.warning(
                f"{cube.name} marks bands {format_bands(bad)} as bad, but the model uses them."
            )
        return cube


def _bands(count: int, wavelengths: object) -> str:
    if wavelengths is None:
        return f"{count} bands"
    values = np.asarray(wavelengths)
    return f"{count} bands from {values.min():.0f} to {values.max():.0f} nm"
