"""Stages made of stages. Each part is fitted and tiled by itself, so halos do not pile up."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from hsi_lightning.features.exhibits import Exhibit
from hsi_lightning.features.lazy import concatenated
from hsi_lightning.features.stage import Stage
from hsi_lightning.features.workspace import Workspace
from hsi_lightning.images import Image
from hsi_lightning.progress import track


class Chain(Stage):
    """Each stage takes the output of the one before."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        super().__init__()
        self.parts = nn.ModuleList(stages)

    @property
    def stages(self) -> Sequence[Stage]:
        return [part for part in self.parts if isinstance(part, Stage)]

    @property
    def halo(self) -> int:
        return sum(stage.halo for stage in self.stages)

    @property
    def centre_channels(self) -> int:
        return self.stages[-1].centre_channels if self.stages else 0

    def fit(self, image: Image, train_labels: Tensor) -> None:
        self.apply_to(image, Workspace(), train_labels)

    def forward(self, image: Tensor) -> Tensor:
        for stage in self.stages:
            image = stage(image)
        return image

    def exhibits(self) -> list[Exhibit]:
        return [exhibit for stage in self.stages for exhibit in stage.exhibits()]

    def apply_to(self, image: Image, workspace: Workspace, labels: Tensor | None = None) -> Image:
        for stage in self.stages:
            image = stage.apply_to(image, workspace, labels)
        return image


class Cascade(Chain):
    """A chain whose result is every stage's output, and with ``keep_input`` the input after them."""

    def __init__(self, stages: Iterable[Stage], keep_input: bool = False) -> None:
        super().__init__(stages)
        self.keep_input = keep_input

    def forward(self, image: Tensor) -> Tensor:
        outputs = [image]
        for stage in self.stages:
            outputs.append(stage(outputs[-1]))
        return torch.cat(outputs[1:] + outputs[: self.keep_input], 2)

    def apply_to(self, image: Image, workspace: Workspace, labels: Tensor | None = None) -> Image:
        outputs = [image]
        for stage in track(self.stages, f"{type(self).__name__} layers"):
            outputs.append(stage.apply_to(outputs[-1], workspace, labels))
        return concatenated(outputs[1:] + outputs[: self.keep_input])


class WithSpectrum(Cascade):
    """``stage``'s output and then the spectrum, which the CNN folds into the patch."""

    def __init__(self, stage: Stage | None = None) -> None:
        super().__init__([stage] if stage else [], keep_input=True)
        self.declare("band_count")

    @property
    def stage(self) -> Stage | None:
        return next(iter(self.stages), None)

    @property
    def centre_channels(self) -> int:
        return int(self.band_count)

    def apply_to(self, image: Image, workspace: Workspace, labels: Tensor | None = None) -> Image:
        self.band_count = torch.tensor(image.shape[2])
        return super().apply_to(image, workspace, labels)
