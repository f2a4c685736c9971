"""The Python interface: what the commands do, with no config files or run folders."""

import os
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from hsi_lightning.catalogue import method_spec
from hsi_lightning.data.datamodule import SceneDataModule
from hsi_lightning.data.reading import LabelOptions, read_labels, read_scene
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splits import Split
from hsi_lightning.data.splitters import make_splitter
from hsi_lightning.features import Stage
from hsi_lightning.features.workspace import DEFAULT_MEMORY_GB, Workspace
from hsi_lightning.heads import Head
from hsi_lightning.model.building import build_method
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.fitting import fit_classifier
from hsi_lightning.model.hardware import default_device
from hsi_lightning.model.sensor import Sensor
from hsi_lightning.options import Positive, Seed, check


def fit(
    scene: Any,
    labels: Any = None,
    *,
    method: str = "mpri",
    features: Sequence[Stage] | None = None,
    head: str | Head | None = None,
    seed: int = 0,
    device: str | torch.device | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
) -> Classifier:
    """Train on every label of a scene, or on ``labels`` for a scene, an array or a path.

    ``features`` and ``head`` replace the method's own. They are copied, and stay unfitted.
    """
    scene = _with_labels(scene, labels)
    stages, classifier = build_method(
        method_spec(method, head if isinstance(head, str) else None, scene.name)
    )
    data = SceneDataModule(scene, make_splitter(scene, {"name": "all"}), check("seed", seed, Seed))
    model = Classifier(
        method if features is None else "custom",
        stages if features is None else deepcopy(list(features)),
        deepcopy(head) if isinstance(head, Head) else classifier,
        data.classes,
        Sensor.of(scene),
    )
    model.to(default_device(device))
    on_device = {"accelerator": model.device.type, "devices": [model.device.index or 0]}
    fit_classifier(model, data, Workspace(check("memory_gb", memory_gb, Positive)), on_device)
    return model


def load(
    path: str | os.PathLike[str], *, trust: bool = False, device: str | torch.device | None = None
) -> Classifier:
    """Open a model file. ``trust`` allows stages and heads from other packages."""
    return Classifier.from_file(Path(path).expanduser(), trust).to(default_device(device))


def split(scene: Scene, name: str, *, seed: int = 0, **options: Any) -> Split:
    """The ``train`` and ``test`` label maps that ``split=name seed=seed`` gives a run."""
    scene = replace(scene)
    splitter = make_splitter(scene, {"name": name, **options})
    return splitter(scene.usable_labels(scene.survey.valid), np.random.default_rng(seed))


def _with_labels(scene: Any, labels: Any) -> Scene:
    if not isinstance(scene, Scene):
        return read_scene(scene, labels)
    if labels is None:
        return scene
    if scene.annotation is None and not scene.cube.axes_known:
        return replace(read_scene(scene.cube, labels), dropped_bands=scene.dropped_bands)
    annotation = read_labels(labels, scene.grid, LabelOptions())
    scene.tell(*annotation.notes)
    if scene.annotation and not annotation.names:
        annotation.names, annotation.colours = scene.annotation.names, scene.annotation.colours
    return replace(scene, annotation=annotation)
