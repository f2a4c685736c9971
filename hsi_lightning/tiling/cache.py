"""Finished tiles and fitted stages, under keys made of their contents, so none can be stale."""

from collections.abc import Hashable
from typing import Any
from weakref import WeakValueDictionary

from hsi_lightning.tiling.budget import Budget, size_in_bytes
from hsi_lightning.tiling.image import Image
from hsi_lightning.tiling.store import TileStore


class Cache:
    """A result lives while an image reads it, while it is the last fit's, or if it needs no labels."""

    def __init__(self, budget: Budget) -> None:
        self.fits: dict[Hashable, dict[str, Any]] = {}
        self.results: WeakValueDictionary[Hashable, TileStore] = WeakValueDictionary()
        self._budget = budget
        self._last_fit: list[TileStore] = []
        self._shared: dict[Hashable, TileStore] = {}
        self._idle: dict[Hashable, TileStore] = {}  # Shared, but not yet used by this fit.
        self._mapped: dict[
            Hashable, Image
        ] = {}  # The features of the images that were mapped last.

    def begin_fit(self) -> None:
        self._last_fit = []
        self._idle |= self._shared
        self._shared = {}

    def end_fit(self) -> None:
        """Keep what the fit still reads, for its map."""
        self._last_fit = list(self.results.values())

    def share(self, key: Hashable, store: TileStore) -> None:
        self._idle.pop(key, None)
        self._shared[key] = store

    def keep_mapped(self, key: Hashable, features: Image) -> None:
        """So that the next window of that image finds them, or the next fit's map."""
        self._mapped.pop(key, None)
        most = 1e9 * self._budget.memory_gb
        while sum(size_in_bytes(kept.shape) for kept in self._mapped.values()) > most:
            del self._mapped[next(iter(self._mapped))]
        self._mapped[key] = features

    def make_room(self, size: int) -> None:
        """Drop the results that have lain unused longest, until ``size`` bytes are free."""
        while self._idle and self._budget.free < size:
            del self._idle[next(iter(self._idle))]
