"""Fits a model: the stages in turn, and then the head."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.loggers import Logger

from hsi_lightning.data.datamodule import SceneDataModule
from hsi_lightning.features.workspace import Workspace
from hsi_lightning.heads import CNN
from hsi_lightning.images import Image, sample_pixels
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.epochs import train_network


def fit_classifier(
    model: Classifier,
    data: SceneDataModule,
    workspace: Workspace,
    trainer: Mapping[str, Any],
    logger: Logger | None = None,
    checkpoint: Path | None = None,
) -> Image:
    """Returns the scene's features, so that the map reuses what fitting computed."""
    device, head = model.device, model.head
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.manual_seed(data.seed)
        with torch.no_grad():
            cube = workspace.shared_input(data.cube(device))
            features = model.features.apply_to(cube, workspace, data.train_labels.to(device))
            x, y = data.pixels(features)
        if isinstance(head, CNN):
            head.fit(x, y, model.features.centre_channels)
            data.serve_patches(
                features, head.patch_size, head.patch_channels, head.batch_size, head.validation
            )
            train_network(
                model, data, {"max_epochs": head.epochs, **_given(trainer)}, logger, checkpoint
            )
        else:
            head.fit(x, y)
            if head.unlabelled_pixels:
                head.refine(x, y, sample_pixels(features, head.unlabelled_pixels))
    model.to(device).eval()
    return features


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}
