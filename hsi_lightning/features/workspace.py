"""The memory budget of a run, and the results that its repeats share."""

import math
import shutil
import tempfile
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from hsi_lightning.images import Image

DEFAULT_MEMORY_GB = 2.0
TILE_SHARE = 0.7  # Of the budget, for the tile being computed. The rest holds finished tiles.
FLOAT_BYTES = 4
MIN_SIDE = 8


class Workspace:
    """With ``share``, stages that depend on neither labels nor seed are fitted and run only once."""

    def __init__(self, memory_gb: float = DEFAULT_MEMORY_GB, share: bool = False) -> None:
        self.budget = memory_gb * 1e9
        self.free = self.budget * (1 - TILE_SHARE)
        self.shared: dict[tuple[int, str], Any] | None = {} if share else None
        self.shared_seconds = 0.0
        self._input: Any = None
        self._timing = False

    def shared_input(self, image: Image) -> Image:
        """The first image given, which stands for the scene in every repeat."""
        if self._input is None:
            self._input = image
            self._input.shared = True
        return cast(Image, self._input)

    def tile_side(self, shape: tuple[int, ...], floats_per_pixel: int, halo: int) -> int:
        """The largest tile that fits with its halo, but none so small that most work is wasted."""
        pixels = int(self.budget * TILE_SHARE) // (FLOAT_BYTES * floats_per_pixel)

        def is_too_large(side: int) -> bool:
            counts = [-(-size // side) for size in shape[:2]]
            padded = [
                -(-size // n) + halo * min(n - 1, 2) for size, n in zip(shape, counts, strict=False)
            ]
            return math.prod(padded) > pixels

        fitting = (side for side in range(max(shape[:2]), 0, -1) if not is_too_large(side))
        return max(next(fitting, 0), halo, MIN_SIDE)

    def reserve(self, owner: object, size: int) -> bool:
        """Claim ``size`` bytes for as long as ``owner`` lives, if they are free."""
        if size > self.free:
            return False
        self.free -= size
        weakref.finalize(owner, self._release, size)
        return True

    def can_spill(self, size: int) -> bool:
        return size < shutil.disk_usage(tempfile.gettempdir()).free / 4

    @contextmanager
    def timing(self, shared: bool) -> Iterator[None]:
        """Count shared work, so that each repeat can report what it would have cost alone."""
        if not shared or self._timing:
            yield
            return
        self._timing, start = True, time.perf_counter()
        try:
            yield
        finally:
            self._timing = False
            self.shared_seconds += time.perf_counter() - start

    def _release(self, size: int) -> None:
        self.free += size
