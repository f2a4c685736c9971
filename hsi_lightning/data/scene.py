"""A cube and its labels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsi_lightning.data.classes import LabelClass, classes_of
from hsi_lightning.data.options import Source
from hsi_lightning.data.survey import Survey, common_bands, survey
from hsi_lightning.errors import InputError, counted, listed
from hsi_lightning.io.digest import cube_digest
from hsi_lightning.io.georeference import Georeference
from hsi_lightning.io.labels.common import Grid, LabelOptions, Labels
from hsi_lightning.io.raster import Array, Raster
from hsi_lightning.notes import tell
from hsi_lightning.tiling.stack import Stack


@dataclass(repr=False)
class Scene:
    """A cube and its labels, as ``read_scene``, ``read_images`` and ``load_scene`` give them.

    ``numpy.asarray(scene.cube)`` is (H, W, B), with every band. In a scene of many images, ``cube``
    and ``labels`` hold the labelled ones, each below the last, and ``images`` has them all.
    """

    cube: Raster
    annotation: Labels | None = None
    label_options: LabelOptions = field(default_factory=LabelOptions)
    dropped_bands: set[int] = field(default_factory=set)
    name: str = "file"
    credit: str = ""
    reading_notes: list[str] = field(default_factory=list)
    is_quiet: bool = False
    surveys: dict[object, Survey] = field(default_factory=dict)
    members: list["Scene"] = field(default_factory=list)  # Of a scene of many images.
    # Of a member: the name of its map, "train" or "test", and what it is held out with.
    title: str = ""
    role: str = ""
    group: str = ""

    def __repr__(self) -> str:
        return f"Scene({self.cube.name!r}, shape={self.shape}, classes={len(self.classes)})"

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows, columns and bands."""
        return self.cube.shape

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
        """Each labelled class's ``id``, ``name`` and ``colour``, by rising id."""
        return classes_of(self.annotation) if self.annotation else []

    @property
    def wavelengths(self) -> Array | None:
        """In nm, one for each band of the cube."""
        return self.cube.wavelengths

    @property
    def georeference(self) -> Georeference | None:
        """The ``transform`` from (column, row) to coordinates, and their ``crs``."""
        return self.cube.georeference

    @property
    def notes(self) -> list[str]:
        """What was noticed in the files: on opening them and, once they are used, in their pixels."""
        surveyed = (note for found in self.surveys.values() for note in found.notes)
        of_members = (note for image in self.members for note in image.notes)
        return list(dict.fromkeys([*self.reading_notes, *surveyed, *of_members]))

    @property
    def images(self) -> list["Scene"]:
        """Each image as a scene of its own, with or without labels."""
        return self.members or [self]

    @property
    def stack(self) -> Stack["Scene"]:
        """The images that ``cube`` is made of, and where each lies in it."""
        return Stack([image for image in self.images if image.annotation] or self.images[:1])

    @property
    def grid(self) -> Grid:
        return Grid(
            self.cube.name, (self.shape[0], self.shape[1]), self.georeference, self.cube.swath
        )

    @property
    def survey(self) -> Survey:
        """The usable bands and valid pixels. They are found again if the cube or its options change."""
        if self.members:
            surveys = [image.survey for image in self.stack.images]
            valid = self.stack.painted((each.valid for each in surveys), dtype=bool)
            return Survey(common_bands(surveys, self.cube.name), valid, [])
        key = (cube_digest(self.cube), self.cube.bad_bands, frozenset(self.dropped_bands))
        if (found := self.surveys.get(key)) is None:
            self.surveys.clear()
            found = self.surveys[key] = survey(self.cube, self.dropped_bands)
            tell(*(() if self.is_quiet else found.notes))
        return found

    def place_of(self, row: int, column: int) -> dict[str, Any]:
        """A pixel of ``cube`` as a user finds it: its ``image``, ``row`` and ``col``, ``x`` and ``y``."""
        image, row = self.stack.locate(row)
        place: dict[str, Any] = ({"image": image.title} if image.title else {}) | {
            "row": row,
            "col": column,
        }
        if image.georeference:
            x, y = image.georeference.to_map(np.array([column + 0.5]), np.array([row + 0.5]))
            place |= {"x": float(x[0]), "y": float(y[0])}
        return place

    def require_labels(self) -> Array:
        if self.labels is None:
            raise InputError(f"{self.cube.name} has no labels. Give them with data.labels=FILE.")
        return self.labels


ImageLike = Scene | Source
Images = ImageLike | list[ImageLike] | tuple[ImageLike, ...]
LabelsLike = Source | list[Source | None] | tuple[Source | None, ...] | None


def on_valid_pixels(labels: Array, valid: Array, scene: Scene) -> Array:
    kept = np.where(valid, labels, 0)
    if lost := int(np.count_nonzero(labels[~valid])):
        is_masked = any(image.cube.choices.area for image in scene.images)
        where = "outside the mask or on invalid pixels" if is_masked else "on invalid pixels"
        tell(f"Left out {counted(lost, 'label')} {where}.")
        gone = np.setdiff1d(labels[~valid], kept[kept > 0])
        if names := [c.name for c in scene.classes if c.id in gone]:
            tell(
                f"These classes are not in the map, since all their labels lie {where}: {listed(names)}."
            )
    return kept
