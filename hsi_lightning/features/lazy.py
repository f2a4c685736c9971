"""Images that are computed a tile at a time, when they are read."""

import math
import os
import tempfile
import weakref
from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.errors import InputError
from hsi_lightning.features.workspace import FLOAT_BYTES, Workspace
from hsi_lightning.images import Bands, Image, Window, bounded, tile_side, windows, within
from hsi_lightning.progress import track


class Computed:
    """An image that ``compute`` makes window by window, none wider than ``side``."""

    def __init__(
        self,
        compute: Callable[[Window], Tensor],
        shape: tuple[int, ...],
        device: torch.device,
        side: int,
        bands: Bands | None = None,
    ) -> None:
        self.compute, self.shape, self.device = compute, shape, device
        self.side, self.bands = side, bands

    def __getitem__(self, window: Window) -> Tensor:
        rows, columns = window = bounded(window, self.shape)
        size = (rows.stop - rows.start, columns.stop - columns.start)
        if max(size) <= self.side:
            return self.compute(window)
        out = torch.empty(*size, self.shape[2], device=self.device)
        origin = (slice(-rows.start, 0), slice(-columns.start, 0))
        for part in windows(size, self.side):
            out[part] = self.compute(within(part, origin))
        return out


class Kept:
    """Computes each tile of ``source`` once. Past the memory budget, tiles go to a temporary file."""

    def __init__(self, source: Image, workspace: Workspace, name: str) -> None:
        self.shape, self.device, self.side = source.shape, source.device, tile_side(source)
        self._source: Image | None = source
        self._workspace, self._name = workspace, name
        self._windows = windows(self.shape, self.side)
        self._tiles: dict[int, Tensor | int] = {}
        self._file: BinaryIO | None = None

    def __getitem__(self, window: Window) -> Tensor:
        rows, columns = window = bounded(window, self.shape)
        overlaps = {i: part for i, w in enumerate(self._windows) if (part := _overlap(w, window))}
        for index in track([i for i in overlaps if i not in self._tiles], self._name):
            self._store(index)
        if len(overlaps) == 1:
            return self._read(*overlaps.popitem())
        size = (rows.stop - rows.start, columns.stop - columns.start, self.shape[2])
        out = torch.empty(size, device=self.device)
        for index, part in overlaps.items():
            out[within(part, window)] = self._read(index, part)
        return out

    def _store(self, index: int) -> None:
        assert self._source is not None
        tile = self._source[self._windows[index]]
        if self._workspace.reserve(self, tile.untyped_storage().nbytes()):
            self._tiles[index] = tile
        else:
            self._tiles[index] = self._spill(tile)
        if len(self._tiles) == len(self._windows):
            self._source = None  # Frees whatever was kept only to make this image.

    def _spill(self, tile: Tensor) -> int:
        """Returns the tile's offset in a file that has no name, so a killed run leaves nothing."""
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with this image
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

    def _read(self, index: int, part: Window) -> Tensor:
        tile, local = self._tiles[index], within(part, self._windows[index])
        if isinstance(tile, Tensor):
            return tile[local]
        assert self._file is not None
        shape = (*(side.stop - side.start for side in self._windows[index]), self.shape[2])
        return torch.from_numpy(np.memmap(self._file, np.float32, "c", tile, shape)[local]).to(
            self.device
        )


def concatenated(images: Sequence[Image]) -> Computed:
    """Side by side along the channels."""
    shape = (*images[0].shape[:2], sum(image.shape[2] for image in images))

    def compute(window: Window) -> Tensor:
        return torch.cat([image[window] for image in images], 2)

    return Computed(compute, shape, images[0].device, min(map(tile_side, images)))


def size_in_bytes(shape: tuple[int, ...]) -> int:
    return FLOAT_BYTES * math.prod(shape)


def _overlap(a: Window, b: Window) -> Window | None:
    rows, columns = (
        slice(max(p.start, q.start), min(p.stop, q.stop)) for p, q in zip(a, b, strict=True)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None
