"""What the steps of one training or evaluation share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import torch

from hsi_lightning.data.scene import Scene
from hsi_lightning.errors import counted
from hsi_lightning.evaluation.figures.pictures import false_colour
from hsi_lightning.io.raster import Array
from hsi_lightning.runs.config import RunConfig


@dataclass
class Run:
    config: RunConfig
    method: str
    head: str
    scene: Scene
    bands: list[int]  # Those that the models use.
    seeds: Sequence[int]
    device: torch.device
    notes: list[str]  # All that has been told so far.
    folder: Path  # Where it writes. That is not ``output_dir`` while it replaces an earlier run.

    @property
    def subject(self) -> str:
        if self.scene.members:
            return counted(len(self.scene.members), "image")
        return Path(self.scene.cube.name).name if self.scene.name == "file" else self.scene.name

    @property
    def title(self) -> str:
        return f"{self.subject}, mapped by {self.method}"

    @cached_property
    def false_colour(self) -> Array:
        return false_colour(self.scene.cube, self.bands)
