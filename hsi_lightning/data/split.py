"""A division of a scene's labels into training and test pixels, and its file."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from hsi_lightning.io import versions
from hsi_lightning.io.atomic import write_bytes
from hsi_lightning.io.damage import first_bytes, reading
from hsi_lightning.io.raster import Array

FORMAT = 1


@dataclass(frozen=True)
class Split:
    """Two (H, W) label maps that share no labelled pixel, and the seed that drew them."""

    train: Array
    test: Array
    seed: int = 0

    @classmethod
    def of(cls, labels: Array, train: Array, test: Array | None = None) -> Self:
        """From masks. By default every other label is a test pixel."""
        return cls(
            np.where(train, labels, 0), np.where(~train if test is None else test, labels, 0)
        )

    def save(self, path: Path) -> None:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, train=self.train, test=self.test, format=FORMAT)
        write_bytes(path, buffer.getvalue())

    @classmethod
    def load(cls, path: Path) -> Self:
        first_bytes(path)
        with reading(path), path.open("rb") as file, np.load(file) as arrays:
            versions.require(path, int(arrays["format"]), FORMAT)
            return cls(arrays["train"], arrays["test"])


def pixels_by_class(labels: Array) -> dict[int, Array]:
    """Each class's flat pixel indices, by rising id."""
    pixels = np.flatnonzero(labels)
    pixels = pixels[np.argsort(labels.flat[pixels], kind="stable")]
    ids, starts = np.unique(labels.flat[pixels], return_index=True)
    return dict(zip(ids.tolist(), np.split(pixels, starts[1:]), strict=False))
