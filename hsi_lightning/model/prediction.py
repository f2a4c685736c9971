"""Runs a head over a feature image, tile by tile."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import torch

from hsi_lightning.heads import Head
from hsi_lightning.images import Image, Window, grown, is_valid, tile_side, windows, within
from hsi_lightning.io.raster import Array
from hsi_lightning.model import ranks
from hsi_lightning.progress import track

MAX_SIDE = 256


@dataclass(frozen=True)
class MapPart:
    """Class ids with 0 on invalid pixels, and the winning class's support with NaN on them."""

    labels: Array
    confidence: Array


def map_strips(head: Head, features: Image, class_ids: list[int]) -> Iterator[MapPart]:
    """The map from the top, in full-width strips. Ranks share the tiles, and rank 0 gets the map."""
    # At least two tiles even in a small scene, and the same tiles however many ranks there are.
    side = min(MAX_SIDE, tile_side(features), -(-max(features.shape[:2]) // 2))
    mine = ranks.my_share(windows(features.shape, side))
    tiles: Iterable[tuple[int, MapPart]] = (
        (window[0].start, _classify(head, features, window, class_ids))
        for window in track(mine, "Mapping")
    )
    if ranks.size() > 1:
        tiles = ranks.gather(list(tiles))
    for _, row in groupby(tiles, key=lambda tile: tile[0]):
        parts = [part for _, part in row]
        yield MapPart(
            np.hstack([p.labels for p in parts]), np.hstack([p.confidence for p in parts])
        )


def whole_map(strips: Iterable[MapPart]) -> Array:
    """Empty on the ranks that get no strips."""
    return np.concatenate([strip.labels for strip in strips] or [np.empty((0, 0), np.int32)])


@torch.no_grad()
def _classify(head: Head, features: Image, window: Window, class_ids: list[int]) -> MapPart:
    outer = grown(window, head.halo, features.shape)
    tile, core = features[outer], within(window, outer)
    valid = is_valid(tile[core]).cpu().numpy()
    part = MapPart(np.zeros(valid.shape, np.int32), np.full(valid.shape, np.nan, np.float32))
    if valid.any():
        support, index = head.forward_tile(tile, core).max(1)
        part.labels[valid] = np.array(class_ids)[index.cpu().numpy()]
        part.confidence[valid] = support.float().cpu().numpy()
    return part
