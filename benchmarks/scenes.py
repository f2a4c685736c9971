"""The benchmarks' inputs."""

from functools import cache

import numpy as np

import hsi_lightning as hsi

PAVIA_SIZE = (610, 340)
SALINAS_SIZE = (512, 217)


@cache
def _pines() -> tuple[np.ndarray, np.ndarray]:
    scene = hsi.load_scene("indian_pines")
    return np.asarray(scene.cube), scene.labels


def indian_pines(height: int = 145, width: int = 145) -> tuple[np.ndarray, np.ndarray]:
    """Its cube and labels, mirrored out to any size."""
    cube, labels = (values[:height, :width] for values in _pines())
    margins = [(0, height - len(labels)), (0, width - labels.shape[1])]
    return np.pad(cube, [*margins, (0, 0)], "symmetric"), np.pad(labels, margins, "symmetric")


def salinas() -> tuple[np.ndarray, np.ndarray, str]:
    """The cube, the labels, and what they are: Indian Pines stands in if Salinas cannot be had."""
    try:
        scene = hsi.load_scene("salinas")
    except hsi.InputError:
        return *indian_pines(*SALINAS_SIZE), "Indian Pines mirrored to Salinas's size"
    return np.asarray(scene.cube), scene.labels, scene.cube.name


def training_labels(cube: np.ndarray, labels: np.ndarray, fraction: float) -> np.ndarray:
    return hsi.split(hsi.read_scene(cube, labels), "fraction", fraction=fraction).train
