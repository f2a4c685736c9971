"""A fit and its map, by the path that ``train.py`` takes, without the files and figures."""

from collections.abc import Callable
from functools import partial

import numpy as np

import hsi_lightning as hsi
from benchmarks import scenes
from benchmarks.timing import DEVICE, seconds
from hsi_lightning.catalogue import method_spec
from hsi_lightning.data.datamodule import SceneDataModule
from hsi_lightning.data.splitters import make_splitter
from hsi_lightning.features.workspace import Workspace
from hsi_lightning.model.building import build_method
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.fitting import fit_classifier
from hsi_lightning.model.prediction import map_strips, whole_map
from hsi_lightning.model.sensor import Sensor

Mapper = Callable[[np.ndarray, np.ndarray], np.ndarray]


def unfitted(
    method: str, cube: np.ndarray, train: np.ndarray
) -> tuple[Classifier, SceneDataModule]:
    scene = hsi.read_scene(cube, train)
    data = SceneDataModule(scene, make_splitter(scene, {"name": "all"}))
    parts = build_method(method_spec(method, None, "salinas"))
    return Classifier(method, *parts, data.classes, Sensor.of(scene)).to(DEVICE), data


def mapper(method: str) -> Mapper:
    return partial(_fit_and_map, method)


def _fit_and_map(method: str, cube: np.ndarray, train: np.ndarray) -> np.ndarray:
    model, data = unfitted(method, cube, train)
    features = fit_classifier(model, data, Workspace(), {})
    return whole_map(map_strips(model.head, features, model.class_ids))


def time_mapper(
    work: Mapper, cube: np.ndarray, labels: np.ndarray, fraction: float, repeats: int
) -> tuple[float, str]:
    """The seconds and the accuracy, after a small run that imports and compiles."""
    train, maps = scenes.training_labels(cube, labels, fraction), []
    work(cube[:12, :12, :8], np.arange(144).reshape(12, 12) % 3)
    spent = seconds(lambda: maps.append(work(cube, train)), repeats)
    return spent, f"OA {100 * (maps[0] == labels)[(labels > 0) & (train == 0)].mean():.2f}"
