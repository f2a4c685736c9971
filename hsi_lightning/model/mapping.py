"""The one route from a fitted head to a map: tile by tile, with all the wanted layers at once."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np
import scipy
import torch
from torch import Tensor

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.heads.head import Head, as_probabilities
from hsi_lightning.io.raster import Array
from hsi_lightning.ops.precision import inference
from hsi_lightning.progress import track
from hsi_lightning.tiling.budget import DEFAULT_MEMORY_GB, batch_floats, batches_within
from hsi_lightning.tiling.halving import in_halves
from hsi_lightning.tiling.image import Image, is_valid, tile_side
from hsi_lightning.tiling.pixels import pixels_at
from hsi_lightning.tiling.windows import Window, aligned, grown, size_of, whole, windows, within

MIN_SIDE, MAX_SIDE = 32, 256
Layer = Literal["labels", "confidence", "probabilities", "rivals", "lead", "unknown"]
Layers = dict[Layer, Array]
Spread = Callable[[Callable[[Window], Layers], list[Window]], Iterable[Layers]]


def in_turn(work: Callable[[Window], Layers], tiles: list[Window]) -> Iterable[Layers]:
    return map(work, track(tiles, "Mapping"))


@dataclass(frozen=True)
class Mapper:
    """Maps one image. ``Pipeline.map`` says what each of the ``layers`` holds."""

    head: Head
    features: Image
    class_ids: list[int]
    layers: Sequence[Layer] = ("labels",)
    memory_gb: float = DEFAULT_MEMORY_GB
    unlikeness: float | None = None  # Of the image, to those that the model was trained on.
    # From a window's (h, w, C) features and the window: which of its valid pixels are unknown.
    find_unknown: Callable[[Tensor, Window], Tensor] | None = None
    step: int = 1  # Only every so many of a window's rows and columns are mapped.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.features.shape

    def strips(self, window: Window | None = None, spread: Spread = in_turn) -> Iterator[Layers]:
        """The window's map from the top, in strips. ``spread`` runs the tiles, as ``map`` would."""
        window, step = window or whole(self.shape), self.step
        # Where the tiles are shared out, even a small scene has some for two devices.
        side = (
            self._side if spread is in_turn else min(self._side, math.ceil(max(self.shape[:2]) / 2))
        )
        counts = tuple(math.ceil(size / step) for size in size_of(window))
        tiles = [
            (_part(rows, window[0], step), _part(columns, window[1], step))
            for rows, columns in windows(counts, max(1, side // step) if self.head.halo else side)
        ]
        done = zip(spread(self._tile, tiles), tiles, strict=False)
        for _, row in groupby(done, key=lambda pair: pair[1][0].start):
            yield joined((tile for tile, _ in row), axis=1)

    def labels_at(self, mask: Array) -> Array:
        """The class ids under an (H, W) mask, and 0 elsewhere. Other tiles are never computed."""
        out = np.zeros(mask.shape, np.int32)
        for window in track(windows(self.shape, self._side), "Mapping"):
            for box in scipy.ndimage.find_objects(mask[window].astype(np.uint8)):
                rows, columns = (
                    slice(outer.start + inner.start, outer.start + inner.stop)
                    for outer, inner in zip(window, box, strict=True)
                )
                out[rows, columns] = self._tile((rows, columns))["labels"]
        return out * mask

    @property
    def _side(self) -> int:
        with inference(), batches_within(self.memory_gb):
            fitting = math.isqrt(batch_floats() // self.head.floats_per_pixel())
        side = MAX_SIDE if self.step > 1 else min(MAX_SIDE, tile_side(self.features))
        return min(side, max(MIN_SIDE, fitting - 2 * (self.head.halo + self.head.alignment)))

    def _tile(self, window: Window) -> Layers:
        with inference(), batches_within(self.memory_gb):
            return (
                in_halves(self._layers, window, joined) if self.step == 1 else self._layers(window)
            )

    def _layers(self, window: Window) -> Layers:
        tile, core, window = self._read(window)
        valid = is_valid(tile[core]).cpu().numpy()
        support = self._support(tile, core, int(valid.sum()))
        confidence, first = support.max(1, keepdim=True)
        found: dict[Layer, Tensor] = {"labels": first, "confidence": confidence}
        if "probabilities" in self.layers:
            found["probabilities"] = as_probabilities(support)
        if "rivals" in self.layers or "lead" in self.layers:
            runner_up, second = support.scatter(1, first, -torch.inf).max(1, keepdim=True)
            found |= {"rivals": second, "lead": confidence - runner_up}
        if "unknown" in self.layers:
            assert self.find_unknown is not None
            found["unknown"] = self.find_unknown(tile[core], window)[:, None].float()
        wanted = [found[name] for name in self.layers]
        # One copy from the device serves them all.
        columns = torch.cat(wanted, 1).cpu().split([each.shape[1] for each in wanted], 1)
        step = self.step if self.head.halo else 1
        return {
            name: self._scattered(name, values.numpy(), valid)[::step, ::step]
            for name, values in zip(self.layers, columns, strict=True)
        }

    def _read(self, window: Window) -> tuple[Tensor, Window, Window]:
        """A tile of features, its part that is to be mapped, and that part in the image."""
        if self.step == 1 or self.head.halo:  # A head that reads neighbours maps them all.
            outer = aligned(grown(window, self.head.halo, self.shape), self.head.alignment)
            return self.features[outer], within(window, outer), window
        mask, sparse = np.zeros(self.shape[:2], bool), _every(window, self.step)
        mask[sparse] = True
        tile = pixels_at(self.features, mask).unflatten(0, mask[sparse].shape)
        return tile, whole(tile.shape), sparse

    def _support(self, tile: Tensor, core: Window, pixels: int) -> Tensor:
        wanted = (pixels, len(self.class_ids))
        support = self.head.forward_tile(tile, core) if pixels else tile.new_empty(wanted)
        if support.shape != wanted:
            raise InputError(
                f"{type(self.head).__name__} gave {shape_text(support.shape)} values for "
                f"{wanted[0]} pixels and {wanted[1]} classes. It must give one for each pair."
            )
        return support.float()

    def _scattered(self, name: Layer, values: Array, valid: Array) -> Array:
        values = values if name == "probabilities" else values[:, 0]
        if name in ("labels", "rivals"):
            values = np.array(self.class_ids, np.int32)[values.astype(int)]
        values = values > 0 if name == "unknown" else values
        out = np.full((*valid.shape, *values.shape[1:]), blank_of(values), values.dtype)
        out[valid] = values
        return out


def _part(wanted: slice, span: slice, step: int) -> slice:
    """From the first to the last of these places among every ``step``-th of ``span``."""
    return slice(span.start + wanted.start * step, span.start + (wanted.stop - 1) * step + 1)


def _every(window: Window, step: int) -> Window:
    return slice(window[0].start, window[0].stop, step), slice(
        window[1].start, window[1].stop, step
    )


def joined(tiles: Iterable[Layers], axis: int = 0) -> Layers:
    tiles = list(tiles)
    return {name: np.concatenate([tile[name] for tile in tiles], axis) for name in tiles[0]}


def blank_of(layer: Array) -> float:
    """What it holds on invalid pixels."""
    return np.nan if layer.dtype.kind == "f" else 0


def without_unknown(layers: Layers) -> Layers:
    """The map with its unknown pixels blank, as invalid ones are."""
    out = {name: values.copy() for name, values in layers.items()}
    for name in out.keys() - {"unknown"}:
        out[name][layers["unknown"]] = blank_of(out[name])
    return out
