"""Many images as one scene, so that splits, training and scores need not tell the two apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hsi_lightning.data.scene import Scene
from hsi_lightning.data.survey import Survey
from hsi_lightning.errors import InputError, listed
from hsi_lightning.io.labels.common import Labels
from hsi_lightning.io.raster import Array, Raster
from hsi_lightning.io.reading_options import Reading
from hsi_lightning.tiling.stack import stacked_windows
from hsi_lightning.tiling.windows import Window, overlap, size_of, within


@dataclass(repr=False)
class SceneStack(Scene):
    """The labelled ``images`` are its ``parts``, each below the last. They agree in bands and classes.

    The others take no part in training, and are mapped one at a time.
    """

    images: list[Scene] = field(default_factory=list)
    parts: list[Scene] = field(default_factory=list)

    @classmethod
    def of(cls, images: Sequence[Scene], notes: list[str]) -> Self:
        images = [replace(image, notes=notes, is_quiet=False) for image in images]
        parts = [image for image in images if image.annotation] or images[:1]
        cube = stacked_cube([part.cube for part in parts])
        stack = cls(cube, name="images", notes=notes, images=images, parts=parts)
        if drawn := [part.annotation for part in parts if part.annotation]:
            has_polygons = any(labels.polygons is not None for labels in drawn)
            stack.annotation = Labels(
                stack.painted([labels.values for labels in drawn]),
                {i: name for labels in drawn[::-1] for i, name in labels.names.items()},
                {i: colour for labels in drawn[::-1] for i, colour in labels.colours.items()},
                numbered_here=all(labels.numbered_here for labels in drawn),
                files=tuple(path for labels in drawn for path in labels.files),
            )
            if has_polygons:
                numbers = [0 if labels.polygons is None else labels.polygons for labels in drawn]
                stack.annotation.polygons = stack.painted(numbers)
        return stack

    @property
    def survey(self) -> Survey:
        """A band is used if every part has readings in it, and it varies in any."""
        surveys = [part.survey for part in self.parts]
        present = set.intersection(*({*s.bands, *s.constant} for s in surveys))
        bands = sorted(present & {band for s in surveys for band in s.bands})
        if not bands:
            raise InputError(f"No band is usable in all of {listed(p.title for p in self.parts)}.")
        return Survey(bands, self.painted([s.valid for s in surveys]) > 0, [])

    def pieces(self) -> list[tuple[Scene, Window]]:
        places = stacked_windows([part.cube.shape for part in self.parts])[0]
        return list(zip(self.parts, places, strict=True))

    def every_image(self) -> list[Scene]:
        return self.images

    def holding(self, labels: Array) -> tuple[Scene, Array]:
        kept = [(part, labels[window]) for part, window in self.pieces() if labels[window].any()]
        if len(kept) == 1:
            return kept[0][0], np.ascontiguousarray(kept[0][1])
        if len(kept) in (0, len(self.parts)):
            return self, labels
        stack = SceneStack.of([part for part, _ in kept], self.notes)
        return stack, stack.painted([values for _, values in kept])

    def painted(self, values: Sequence[Array | int]) -> Array:
        """An (H, W) map with each part's values in its place, and 0 between."""
        out = np.zeros(self.cube.shape[:2], np.int32)
        for (_, window), value in zip(self.pieces(), values, strict=True):
            out[window] = value
        return out


def stacked_cube(parts: Sequence[Raster]) -> Raster:
    places, size = stacked_windows([part.shape for part in parts])
    bands = parts[0].shape[2]

    def read(window: tuple[slice, ...]) -> Array:
        area = (window[0], window[1])
        out = np.full((*size_of(area), bands), np.nan, np.float32)
        for part, place in zip(parts, places, strict=True):
            if shared := overlap(place, area):
                out[within(shared, area)] = part.floats(within(shared, place))
        return out[..., window[2]]

    described = next((part for part in parts if part.wavelengths is not None), parts[0])
    return Raster(
        f"the {len(parts)} labelled images" if len(parts) > 1 else parts[0].name,
        (*size, bands),
        read,
        wavelengths=described.wavelengths,
        widths=described.widths,
        reading=Reading(fills=()),
        parts=tuple(parts),
    )
