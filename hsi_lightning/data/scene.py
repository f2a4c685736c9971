"""A cube, its labels, and what is known about both."""

import hashlib
import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.data.bands import Survey, survey
from hsi_lightning.data.classes import LabelClass, classes_of
from hsi_lightning.errors import InputError, counted
from hsi_lightning.io.labels import Grid, Labels
from hsi_lightning.io.raster import Array, Georeference, Raster
from hsi_lightning.tiling.image import Bands, LazyImage
from hsi_lightning.tiling.windows import Window

log = logging.getLogger(__name__)


@dataclass(repr=False)
class Scene:
    """Made by ``read_scene``. ``numpy.asarray(scene.cube)`` is (H, W, B), with every band."""

    cube: Raster
    annotation: Labels | None = None
    dropped_bands: set[int] = field(default_factory=set)
    name: str = "file"
    credit: str = ""
    notes: list[str] = field(default_factory=list)
    surveys: dict[object, Survey] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Scene({self.cube.name!r}, shape={self.cube.shape}, classes={len(self.classes)})"

    @property
    def labels(self) -> Array | None:
        """(H, W) class ids, 0 where there is no label."""
        return self.annotation.values if self.annotation else None

    @property
    def classes(self) -> list[LabelClass]:
        return classes_of(self.annotation) if self.annotation else []

    @property
    def wavelengths(self) -> Array | None:
        """In nm, one for each band of the cube."""
        return self.cube.wavelengths

    @property
    def georeference(self) -> Georeference | None:
        return self.cube.georeference

    @property
    def grid(self) -> Grid:
        return Grid(self.cube.name, (self.cube.shape[0], self.cube.shape[1]), self.georeference)

    @property
    def survey(self) -> Survey:
        """The usable bands and valid pixels. They are found again if the cube or its options change."""
        key = (self.cube.digest(), self.cube.bad_bands, frozenset(self.dropped_bands))
        if key not in self.surveys:
            self.surveys.clear()
            self.surveys[key] = survey(self.cube, self.dropped_bands)
            self.tell(*self.surveys[key].notes)
        return self.surveys[key]

    def tell(self, *notes: str) -> None:
        """Log each new note, and keep it for the report."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                log.warning(note)

    def require_labels(self) -> Array:
        if self.labels is None:
            raise InputError(f"{self.cube.name} has no labels. Give them with data.labels=FILE.")
        return self.labels

    def usable_labels(self, valid: Array, labels: Array | None = None) -> Array:
        """The scene's labels or the given ones, less those on invalid pixels."""
        labels = self.require_labels() if labels is None else labels
        if lost := int(np.count_nonzero(labels[~valid])):
            self.tell(f"Left out {counted(lost, 'label')} on invalid pixels.")
        return np.where(valid, labels, 0)

    def file_hashes(self) -> dict[str, str]:
        """SHA-256 of each file that the scene was read from."""
        hashes: dict[str, str] = {}
        for path in dict.fromkeys(
            self.cube.files + (self.annotation.files if self.annotation else ())
        ):
            hashes[str(path) if path.name in hashes else path.name] = sha256(path)
        return hashes


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class CubeImage(LazyImage):
    """Some bands of a cube as an ``Image``: float32 on a device, with NaN for invalid pixels."""

    bands: Bands

    def __init__(self, cube: Raster, bands: Sequence[int], device: torch.device | str) -> None:
        self.cube, self.indices, self.device = cube, list(bands), torch.device(device)
        self.shape = (*cube.shape[:2], len(bands))
        wavelengths = None if cube.wavelengths is None else cube.wavelengths[self.indices].tolist()
        self.bands = Bands([band + 1 for band in bands], wavelengths)

    @property
    def key(self) -> Hashable:
        """Equal for equal contents, wherever they were read from."""
        return self.cube.digest(), repr(self.bands), self.device

    def read(self, window: Window) -> Tensor:
        values = self.cube.floats(window)
        if self.indices != list(range(self.cube.shape[2])):
            values = values.take(self.indices, 2)
        if not (finite := np.isfinite(values)).all():
            values[~finite.all(2)] = np.nan
        return torch.from_numpy(values).to(self.device)
