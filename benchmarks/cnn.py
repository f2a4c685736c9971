"""An epoch of IM_ESI on Salinas at 5%, through the DataModule and Trainer, and in a bare loop."""

import time

import numpy as np
import torch
from pytorch_lightning.loggers import Logger

from benchmarks import scenes
from benchmarks.runs import unfitted
from benchmarks.timing import DEVICE, seconds
from hsi_lightning.data.datamodule import SceneDataModule
from hsi_lightning.features.workspace import Workspace
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.fitting import fit_classifier

EPOCHS = 12


class _Stopwatch(Logger):
    """The Trainer logs once, at the end of each epoch."""

    name = version = "stopwatch"

    def __init__(self) -> None:
        super().__init__()
        self.times: list[float] = []

    def log_metrics(self, metrics: object, step: int | None = None) -> None:
        self.times.append(time.perf_counter())

    def log_hyperparams(self, params: object) -> None:
        pass


def _trained(epochs: int, logger: Logger | None = None) -> tuple[Classifier, SceneDataModule]:
    cube, labels, _ = scenes.salinas()
    model, data = unfitted("im_esi", cube, scenes.training_labels(cube, labels, 0.05))
    fit_classifier(model, data, Workspace(), {"max_epochs": epochs}, logger)
    return model, data


def ours() -> tuple[float, str]:
    stopwatch = _Stopwatch()
    _trained(EPOCHS + 1, stopwatch)
    assert len(stopwatch.times) == EPOCHS + 1
    return float(np.diff(stopwatch.times).min()), ""


def bare_loop() -> tuple[float, str]:
    """The same network and optimiser, over inputs that are already gathered and scaled."""
    model, data = _trained(1)
    head = model.head.train()
    batches = [(head.planes(patches, x), y) for patches, x, y in data.train_dataloader()]
    inputs, targets = (torch.cat(parts) for parts in zip(*batches, strict=True))
    inputs = inputs.contiguous(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(head.parameters(), 1e-3, fused=True)

    def epoch() -> None:
        for batch in torch.randperm(len(targets), device=DEVICE).tensor_split(len(batches)):
            optimiser.zero_grad()
            head.loss(head.network(inputs[batch]), targets[batch]).backward()
            optimiser.step()

    return seconds(epoch, EPOCHS), ""
