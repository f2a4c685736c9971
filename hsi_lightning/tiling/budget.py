"""The memory budget: how large a tile may be, and how many finished tiles stay in memory."""

import math
import shutil
import tempfile
import weakref

from hsi_lightning.tiling.spill import Spill

DEFAULT_MEMORY_GB = 2.0
TILE_SHARE = 0.7  # Of the budget, for the tile being computed. The rest holds finished tiles.
FLOAT_BYTES = 4
MIN_SIDE = 8


class Budget:
    def __init__(self, memory_gb: float = DEFAULT_MEMORY_GB) -> None:
        self.memory_gb = memory_gb
        self.free = memory_gb * 1e9 * (1 - TILE_SHARE)
        self.spill = Spill()

    def tile_side(self, shape: tuple[int, ...], floats_per_pixel: int, halo: int) -> int:
        """The largest tile that fits with its halo, but none so small that most work is wasted."""
        pixels = int(self.memory_gb * 1e9 * TILE_SHARE) // (FLOAT_BYTES * floats_per_pixel)

        def padded(size: int, side: int) -> int:
            count = math.ceil(size / side)
            return math.ceil(size / count) + halo * min(count - 1, 2)

        height, width = shape[:2]
        sides = range(max(height, width), 0, -1)
        fitting = (side for side in sides if padded(height, side) * padded(width, side) <= pixels)
        return max(next(fitting, 0), halo, MIN_SIDE)

    def reserve(self, owner: object, size: int) -> bool:
        """Claim ``size`` bytes for as long as ``owner`` lives, if they are free."""
        if size > self.free:
            return False
        self.free -= size
        weakref.finalize(owner, self._release, size)
        return True

    def _release(self, size: int) -> None:
        self.free += size


def can_spill(size: int) -> bool:
    return size < shutil.disk_usage(tempfile.gettempdir()).free / 4


def size_in_bytes(shape: tuple[int, ...]) -> int:
    return FLOAT_BYTES * math.prod(shape)
