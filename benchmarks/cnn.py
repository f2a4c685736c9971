"""An epoch of IM_ESI on Salinas at 5%, through the Trainer and in a bare loop."""

import time

import numpy as np
import torch
from pytorch_lightning import Callback

import hsi_lightning as hsi
from benchmarks import scenes
from benchmarks.timing import DEVICE, seconds

EPOCHS = 12


class _Stopwatch(Callback):
    def __init__(self) -> None:
        self.times: list[float] = []

    def on_train_epoch_end(self, trainer: object, module: object) -> None:
        self.times.append(time.perf_counter())


def _trained(epochs: int, *callbacks: Callback) -> tuple[hsi.Classifier, np.ndarray]:
    cube, labels, _ = scenes.salinas()
    train = scenes.training_labels(cube, labels, 0.05)
    options = {"max_epochs": epochs, "callbacks": callbacks}
    head = hsi.heads.CNN(patch_size=27)
    return hsi.fit(cube, train, method="im_esi", head=head, trainer=options), train


def ours() -> tuple[float, str]:
    stopwatch = _Stopwatch()
    _trained(EPOCHS + 1, stopwatch)
    return float(np.diff(stopwatch.times).min()), ""


def bare_loop() -> tuple[float, str]:
    """The same network and optimiser, over as many inputs that are already gathered and scaled."""
    model, train = _trained(1)
    head = model.head.train()
    targets = torch.tensor(np.unique(train[train > 0], return_inverse=True)[1], device=DEVICE)
    inputs = torch.randn(len(targets), 6, head.patch_size, head.patch_size, device=DEVICE)
    inputs = inputs.contiguous(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(head.parameters(), 1e-3, fused=True)

    def epoch() -> None:
        for batch in torch.randperm(len(targets), device=DEVICE).split(head.batch_size):
            optimiser.zero_grad()
            head.loss(head.network(inputs[batch]), targets[batch]).backward()
            optimiser.step()

    return seconds(epoch, EPOCHS), ""
