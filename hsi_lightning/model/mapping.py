"""Runs a head over a feature image, tile by tile."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from torch import Tensor

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.heads.head import Head, as_probabilities
from hsi_lightning.io.raster import Array
from hsi_lightning.ops.precision import inference
from hsi_lightning.progress import track
from hsi_lightning.tiling.image import Image, is_valid, tile_side
from hsi_lightning.tiling.windows import Window, grown, tiles_of, whole, within

MAX_SIDE = 256


@dataclass(frozen=True)
class MapPart:
    """Class ids with 0 on invalid pixels. The other layers have NaN there."""

    labels: Array
    confidence: Array  # The winning class's support.
    probabilities: Array  # (h, w, classes) if they were asked for, and else (h, w, 0).


Spread = Callable[[Callable[[Window], MapPart], list[Window]], Iterable[MapPart]]


def in_turn(work: Callable[[Window], MapPart], tiles: list[Window]) -> Iterable[MapPart]:
    return map(work, track(tiles, "Mapping"))


@dataclass(frozen=True)
class Mapper:
    head: Head
    features: Image
    class_ids: list[int]
    with_probabilities: bool = False

    def strips(self, spread: Spread = in_turn, rows: slice | None = None) -> Iterator[MapPart]:
        """The map from the top, in full-width strips. ``spread`` runs the tiles, as ``map`` would."""
        shape = self.features.shape
        # At least two tiles even in a small scene, so that two devices can share it.
        side = min(MAX_SIDE, tile_side(self.features), math.ceil(max(shape[:2]) / 2))
        all_rows, columns = whole(shape)
        tiles = tiles_of((rows or all_rows, columns), side)
        done = zip(spread(self.part, tiles), tiles, strict=False)
        for _, row in groupby(done, key=lambda pair: pair[1][0].start):
            yield joined([part for part, _ in row], axis=1)

    def part(self, window: Window) -> MapPart:
        valid, support = self.support(window)
        confidence, index = support.max(1)
        shares = as_probabilities(support) if self.with_probabilities else support[:, :0]
        mask = valid.cpu().numpy()
        return MapPart(
            _scattered(np.array(self.class_ids, np.int32)[index.cpu().numpy()], mask, 0),
            _scattered(confidence.cpu().numpy(), mask, np.nan),
            _scattered(shares.cpu().numpy(), mask, np.nan),
        )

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
    layers = zip(*((p.labels, p.confidence, p.probabilities) for p in parts), strict=True)
    return MapPart(*(np.concatenate(layer, axis) for layer in layers))


def _scattered(values: Array, mask: Array, blank: float) -> Array:
    out = np.full((*mask.shape, *values.shape[1:]), blank, values.dtype)
    out[mask] = values
    return out
