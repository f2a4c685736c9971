"""``auto`` and ``mnf_wls`` on a scene of a satellite's size, beside scikit-learn's random forest."""

from functools import partial

import numpy as np
from sklearn.ensemble import RandomForestClassifier

import hsi_lightning as hsi
from benchmarks import runs, scenes
from benchmarks.timing import seconds

SIDE = 1000
TENTH_SIDE = 316
TRAINING_PIXELS = 800


def _time(work: runs.Mapper, side: int) -> tuple[float, str]:
    cube, labels = scenes.indian_pines(side, side)
    fraction = TRAINING_PIXELS / np.count_nonzero(labels)
    return runs.time_mapper(
        work, np.ascontiguousarray(cube, np.float32), labels, fraction, repeats=2
    )


def forest_map(cube: np.ndarray, train: np.ndarray) -> np.ndarray:
    forest = RandomForestClassifier(100, random_state=0, n_jobs=-1)
    forest.fit(cube[train > 0], train[train > 0])
    return forest.predict(cube.reshape(-1, cube.shape[2])).reshape(train.shape)


forest = partial(_time, forest_map, SIDE)
auto, auto_on_a_tenth = (partial(_time, runs.mapper("auto"), side) for side in (SIDE, TENTH_SIDE))
mnf_wls, mnf_wls_on_a_tenth = (
    partial(_time, runs.mapper("mnf_wls"), side) for side in (SIDE, TENTH_SIDE)
)


def refit(is_first: bool = False) -> tuple[float, str]:
    """Indian Pines, from three squares of each class."""
    scene = hsi.load_scene("indian_pines")
    splits = [hsi.split(scene, "patches", seed=seed).train for seed in range(5)]
    session = hsi.Session(scene)

    def fit_and_map() -> None:
        used = hsi.Session(scene) if is_first else session
        used.predict(used.fit(splits.pop(), method="auto"))

    fit_and_map()
    return seconds(fit_and_map, 3), f"{np.count_nonzero(splits[0])} training pixels"


first_fit = partial(refit, is_first=True)
