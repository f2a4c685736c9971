"""A cube, its labels, and what is known about both."""

import hashlib
import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hsi_lightning.data.classes import LabelClass, classes_of
from hsi_lightning.data.survey import Survey, survey
from hsi_lightning.errors import InputError, counted
from hsi_lightning.io.georeference import Georeference
from hsi_lightning.io.labels.common import Grid, Labels
from hsi_lightning.io.raster import Array, Raster
from hsi_lightning.tiling.windows import Window, whole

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
    # Among many images: the name of its map, "train" or "test", and what it is held out with.
    title: str = ""
    role: str = ""
    group: str = ""
    is_quiet: bool = False  # Notes are kept, but not logged.

    def __repr__(self) -> str:
        return f"Scene({self.cube.name!r}, shape={self.cube.shape}, classes={len(self.classes)})"

    @property
    def labels(self) -> Array | None:
        """(H, W) class ids, 0 where there is no label."""
        return self.annotation.values if self.annotation else None

    @property
    def polygons(self) -> Array | None:
        """(H, W): the number of each labelled pixel's polygon, if the labels were drawn."""
        return self.annotation.polygons if self.annotation else None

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
        size = (self.cube.shape[0], self.cube.shape[1])
        return Grid(self.cube.name, size, self.georeference, self.cube.swath)

    @property
    def survey(self) -> Survey:
        """The usable bands and valid pixels. They are found again if the cube or its options change."""
        key = (self.cube.digest(), self.cube.bad_bands, frozenset(self.dropped_bands))
        if key not in self.surveys:
            self.surveys.clear()
            self.surveys[key] = survey(self.cube, self.dropped_bands)
            self.tell(*self.surveys[key].notes)
        return self.surveys[key]

    def pieces(self) -> list[tuple["Scene", Window]]:
        """Each image that the cube is made of, and where it lies."""
        return [(self, whole(self.cube.shape))]

    def every_image(self) -> list["Scene"]:
        """The pieces, and among many images the unlabelled ones too."""
        return [self]

    def holding(self, labels: Array) -> tuple["Scene", Array]:
        """A scene of only the images that hold any of ``labels``, and those labels on it."""
        return self, labels

    def tell(self, *notes: str) -> None:
        """Log each new note, and keep it for the report."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                log.log(logging.DEBUG if self.is_quiet else logging.WARNING, note)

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
        cubes = [path for image in self.every_image() for path in image.cube.files]
        for path in dict.fromkeys([*cubes, *(self.annotation.files if self.annotation else ())]):
            hashes[str(path) if path.name in hashes else path.name] = sha256(path)
        return hashes


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
