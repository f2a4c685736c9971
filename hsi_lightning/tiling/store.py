"""Finished tiles of one image. Past the memory budget, they go to a temporary file."""

import os
import tempfile
import weakref
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.errors import InputError
from hsi_lightning.tiling.budget import Budget
from hsi_lightning.tiling.windows import Window, size_of, windows, within


class TileStore:
    def __init__(self, shape: tuple[int, ...], side: int, budget: Budget) -> None:
        self.windows = windows(shape, side)
        self._channels = shape[2]
        self._budget = budget
        self._tiles: dict[int, Tensor | int] = {}
        self._file: BinaryIO | None = None

    def __contains__(self, index: int) -> bool:
        return index in self._tiles

    @property
    def is_complete(self) -> bool:
        return len(self._tiles) == len(self.windows)

    def put(self, index: int, tile: Tensor) -> None:
        fits = self._budget.reserve(self, tile.untyped_storage().nbytes())
        self._tiles[index] = tile if fits else self._spill(tile)

    def get(self, index: int, part: Window) -> Tensor:
        """``part`` of the image, which lies within tile ``index``."""
        tile, local = self._tiles[index], within(part, self.windows[index])
        if isinstance(tile, Tensor):
            return tile[local]
        assert self._file is not None
        shape = (*size_of(self.windows[index]), self._channels)
        return torch.from_numpy(np.memmap(self._file, np.float32, "c", tile, shape)[local])

    def _spill(self, tile: Tensor) -> int:
        """Returns the tile's offset in a file that has no name, so a killed run leaves nothing."""
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with this store
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, os.SEEK_END)
            for row in tile:
                self._file.write(row.cpu().contiguous().numpy().data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Temporary tiles could not be written to {tempfile.gettempdir()} ({error.strerror}). "
                "Free some space, point TMPDIR at a larger disk, or raise memory_gb."
            ) from error
        return offset
