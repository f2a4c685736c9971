"""The Python interface: what the commands do, with no config files or run folders."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from hsi_lightning.data.many import as_scene
from hsi_lightning.data.splits.choices import draw_split, make_splitter
from hsi_lightning.data.splits.split import Split
from hsi_lightning.model.hardware import default_device
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.session import Session
from hsi_lightning.tiling.budget import DEFAULT_MEMORY_GB


def fit(
    scene: Any,
    labels: Any = None,
    *,
    method: str = "mpri",
    features: Any = None,
    head: Any = None,
    seed: int = 0,
    device: str | torch.device | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
    trainer: Mapping[str, Any] | None = None,
) -> Classifier:
    """Train on every label of a scene, or on ``labels`` for a scene, an array or a path.

    Many images are a list of those, with a list of labels.
    ``features`` and ``head`` replace the method's own. They are copied, and stay unfitted.
    ``trainer`` holds options for Lightning's Trainer. The model keeps the scene's features, so
    mapping that scene does not compute them again.
    """
    session = Session(as_scene(scene, labels), device=device, memory_gb=memory_gb, share=False)
    return session.fit(method=method, features=features, head=head, seed=seed, trainer=trainer)


def load(
    path: str | os.PathLike[str], *, trust: bool = False, device: str | torch.device | None = None
) -> Classifier:
    """Open a model file. ``trust`` allows stages, heads and networks from other packages."""
    return Classifier.from_file(Path(path).expanduser(), bool(trust)).to(default_device(device))


def split(scene: Any, name: str, *, seed: int = 0, **options: Any) -> Split:
    """The ``train`` and ``test`` label maps that ``split=name seed=seed`` gives a run."""
    scene = replace(as_scene(scene))
    return draw_split(scene, make_splitter(scene, {"name": name, **options}), seed)
