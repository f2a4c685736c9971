"""Each patch network's whole map, beside the same network run patch by patch."""

import numpy as np
import torch

import hsi_lightning as hsi
from benchmarks import scenes
from benchmarks.timing import DEVICE, seconds

SIDE = 72
BATCH = 128


def _briefly_trained(method: str) -> tuple[hsi.Classifier, np.ndarray]:
    cube, labels = scenes.indian_pines(SIDE, SIDE)
    train = scenes.training_labels(cube, labels, 0.02)
    return hsi.fit(cube, train, method=method, trainer={"max_epochs": 1}), cube


def ours(method: str) -> tuple[float, str]:
    model, cube = _briefly_trained(method)
    return seconds(lambda: model.predict(cube), 2), f"{SIDE} x {SIDE} pixels"


@torch.no_grad()
def patch_by_patch(method: str) -> tuple[float, str]:
    """From features that are ready, gathered in batches from a view."""
    with torch.enable_grad():
        model, cube = _briefly_trained(method)
    head, size = model.head, model.head.patch_size
    features = model.features(torch.tensor(cube.astype("f4"), device=DEVICE))
    padded = hsi.ops.pad_symmetric((features - head.mean) * head.scale, size // 2)
    view, found = padded.unfold(0, size, 1).unfold(1, size, 1), []

    def work() -> None:
        batches = torch.arange(SIDE * SIDE, device=DEVICE).split(BATCH)
        found.extend(head.network(view[b // SIDE, b % SIDE]).argmax(1) for b in batches)

    spent = seconds(work)
    theirs = np.take(model.class_ids, torch.cat(found).cpu().numpy())
    return spent, f"{(theirs == model.predict(cube).ravel()).mean():.2%} of the map is the same"
