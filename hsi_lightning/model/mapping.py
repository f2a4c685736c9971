"""Runs a head over a feature image, tile by tile."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.heads.head import Head, as_probabilities
from hsi_lightning.io.raster import Array
from hsi_lightning.ops.precision import inference
from hsi_lightning.progress import track
from hsi_lightning.tiling.image import Image, is_valid, tile_side
from hsi_lightning.tiling.stack import Stack, parts_of
from hsi_lightning.tiling.windows import Window, grown, tiles_of, whole, windows, within

MAX_SIDE = 256


@dataclass(frozen=True)
class MapPart:
    """Class ids have 0 on invalid pixels. The other layers have NaN there."""

    labels: Array
    confidence: Array  # The winning class's support.
    probabilities: Array  # (h, w, classes) if they were asked for, and else (h, w, 0).
    rivals: Array  # The second likeliest class,
    lead: Array  # and by how much the winner's support is higher.

    def layers(self) -> list[Array]:
        return [getattr(self, layer.name) for layer in fields(self)]

    def padded(self, rows: int, columns: int) -> "MapPart":
        """With invalid pixels below and to the right, up to that size."""
        height, width = self.labels.shape
        margins = [(0, rows - height), (0, columns - width), (0, 0)]
        return MapPart(
            *(np.pad(x, margins[: x.ndim], constant_values=_blank(x)) for x in self.layers())
        )


Spread = Callable[[Callable[[Window], MapPart], list[Window]], Iterable[MapPart]]


def in_turn(work: Callable[[Window], MapPart], tiles: list[Window]) -> Iterable[MapPart]:
    return map(work, track(tiles, "Mapping"))


@dataclass(frozen=True)
class Mapper:
    head: Head
    features: Image
    class_ids: list[int]
    with_probabilities: bool = False
    unlikeness: Sequence[
        float | None
    ] = ()  # Of each image, to those that the model was trained on.

    def strips(self, spread: Spread = in_turn, rows: slice | None = None) -> Iterator[MapPart]:
        """The map from the top, in full-width strips. ``spread`` runs the tiles, as ``map`` would."""
        rows = rows or slice(0, self.features.shape[0])
        if isinstance(self.features, Stack):
            yield from self._strips_of_stack(self.features, spread, rows)
            return
        tiles = tiles_of((rows, whole(self.features.shape)[1]), self._side)
        done = zip(spread(self.part, tiles), tiles, strict=False)
        for _, row in groupby(done, key=lambda pair: pair[1][0].start):
            yield joined([part for part, _ in row], axis=1)

    def labels_at(self, mask: Array) -> Array:
        """The class ids under an (H, W) mask, and 0 elsewhere. Other tiles are never computed."""
        out = np.zeros(mask.shape, np.int32)
        for image, place in parts_of(self.features):
            mapper = replace(self, features=image)
            for window in windows(image.shape, mapper._side):
                rows, columns = np.nonzero(mask[place][window])
                if len(rows):
                    rows, columns = rows + window[0].start, columns + window[1].start
                    box = (_span(rows), _span(columns))
                    out[place][box] = mapper.part(box).labels
        return np.where(mask, out, 0)

    def part(self, window: Window) -> MapPart:
        valid, support = self.support(window)
        confidence, first = support.max(1)
        runner_up, second = support.scatter(1, first[:, None], -torch.inf).max(1)
        shares = as_probabilities(support) if self.with_probabilities else support[:, :0]
        found = torch.stack([first, second, confidence, confidence - runner_up], 1)
        values, mask = torch.cat([found, shares], 1).cpu().numpy(), valid.cpu().numpy()
        winners, rivals = np.array(self.class_ids, np.int32)[values[:, :2].T.astype(int)]
        layers = (winners, values[:, 2], values[:, 4:], rivals, values[:, 3])
        return MapPart(*(_scattered(layer, mask) for layer in layers))

    @property
    def _side(self) -> int:
        """At least two tiles even in a small scene, so that two devices can share it."""
        return min(MAX_SIDE, tile_side(self.features), math.ceil(max(self.features.shape[:2]) / 2))

    def _strips_of_stack(self, stack: Stack, spread: Spread, rows: slice) -> Iterator[MapPart]:
        width, top = stack.shape[1], rows.start
        nothing = self._nothing()
        for image, (span, _) in parts_of(stack):
            start, stop = max(span.start, rows.start), min(span.stop, rows.stop)
            if start < stop:
                yield nothing.padded(start - top, width)
                own = slice(start - span.start, stop - span.start)
                for strip in replace(self, features=image).strips(spread, own):
                    yield strip.padded(len(strip.labels), width)
                top = stop
        yield nothing.padded(rows.stop - top, width)

    def _nothing(self) -> MapPart:
        ids, values = np.empty((0, 0), np.int32), np.empty((0, 0), np.float32)
        shares = np.empty((0, 0, len(self.class_ids) if self.with_probabilities else 0), np.float32)
        return MapPart(ids, values, shares, ids, values)

    @inference()
    def support(self, window: Window) -> tuple[Tensor, Tensor]:
        """Which pixels of the window are valid (h, w), and the head's support there (N, classes)."""
        outer = grown(window, self.head.halo, self.features.shape)
        tile, core = self.features[outer], within(window, outer)
        valid = is_valid(tile[core])
        wanted = (int(valid.sum()), len(self.class_ids))
        support = self.head.forward_tile(tile, core) if wanted[0] else tile.new_empty(wanted)
        if support.shape != wanted:
            raise InputError(
                f"{type(self.head).__name__} gave {shape_text(support.shape)} values for "
                f"{wanted[0]} pixels and {wanted[1]} classes. It must give one for each pair."
            )
        return valid, support.float()


def joined(parts: Iterable[MapPart], axis: int = 0) -> MapPart:
    layers = zip(*(part.layers() for part in parts), strict=True)
    return MapPart(*(np.concatenate(layer, axis) for layer in layers))


def _scattered(values: Array, mask: Array) -> Array:
    out = np.full((*mask.shape, *values.shape[1:]), _blank(values), values.dtype)
    out[mask] = values
    return out


def _blank(values: Array) -> float:
    return np.nan if values.dtype.kind == "f" else 0


def _span(indices: Array) -> slice:
    return slice(int(indices.min()), int(indices.max()) + 1)
