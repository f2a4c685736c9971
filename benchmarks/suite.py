"""Scores a method beside scikit-learn's random forest, on a folder of scenes with frozen splits.

Each scene is a folder with splits.npz, which has PROTOCOL_train and PROTOCOL_test: stacks of (H, W) label
maps. Its cube is ``cube`` in scene.npz, with ``labels``. Without that file the folder's name is that of a
standard scene, whose two files may also lie in a folder of that name under --standard.
"""

import argparse
import logging
from collections import defaultdict
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestClassifier

import hsi_lightning as hsi
from benchmarks.timing import hardware

PROTOCOLS = ("points", "patches", "regions")
BINS = 10
ROUNDS, PER_ROUND = 5, 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--standard", type=Path, help="by default, scenes/ beside the folder")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--suggestions", action="store_true", help="score hsi.suggest instead")
    options = parser.parse_args()
    logging.getLogger("hsi_lightning").setLevel(logging.ERROR)
    print(hardware())
    print(f"{'Scene':<18}{'Protocol':<13}{options.method:>9}{'Forest':>9}{'ECE':>7}")
    rows = defaultdict(list)
    for path in sorted(options.folder.glob("*/splits.npz")):
        cube = read_cube(path.parent, options.standard or options.folder.parent / "scenes")
        session, splits = hsi.Session(cube), np.load(path)
        trials = {p: compare for p in PROTOCOLS if f"{p}_train" in splits}
        trials = {"suggestions": suggestions_and_chance} if options.suggestions else trials
        for protocol, trial in trials.items():
            name = protocol if protocol in PROTOCOLS else "points"
            pairs = list(zip(splits[f"{name}_train"], splits[f"{name}_test"], strict=True))
            scores = [
                trial(session, options.method, train, test, seed)
                for seed, (train, test) in enumerate(pairs[: options.splits])
            ]
            rows[protocol].append(100 * np.mean(scores, 0))
            _print(path.parent.name, protocol, rows[protocol][-1])
    for protocol, values in rows.items():
        _print("Mean", protocol, np.mean(values, 0))
    if options.suggestions:
        print("For suggestions, the second column is the same method with random pixels instead.")


def _print(scene: str, protocol: str, values: np.ndarray) -> None:
    figures = "".join(
        f"{value:{width}.1f}" for value, width in zip(values, (9, 9, 7), strict=False)
    )
    print(f"{scene:<18}{protocol:<13}{figures}", flush=True)


def read_cube(folder: Path, standard: Path) -> np.ndarray:
    if (folder / "scene.npz").exists():
        return np.load(folder / "scene.npz")["cube"]
    files = [p for p in (standard / folder.name).glob("*.mat") if not p.stem.endswith("_gt")]
    return np.asarray((hsi.read_scene(files[0]) if files else hsi.load_scene(folder.name)).cube)


def compare(
    session: hsi.Session, method: str, train: np.ndarray, test: np.ndarray, seed: int
) -> tuple[float, float, float]:
    """The method's OA, the forest's, and the method's expected calibration error."""
    model = session.fit(train, method=method, seed=seed)
    probabilities, truth = session.predict_proba(model)[test > 0], test[test > 0]
    right = np.take(model.class_ids, probabilities.argmax(1)) == truth
    cube = np.asarray(session.scene.cube)
    forest = RandomForestClassifier(100, random_state=seed, n_jobs=-1)
    forest.fit(cube[train > 0], train[train > 0])
    return (
        right.mean(),
        forest.score(cube[test > 0], truth),
        calibration_error(probabilities.max(1), right),
    )


def calibration_error(confidence: np.ndarray, right: np.ndarray) -> float:
    bins = np.minimum((confidence * BINS).astype(int), BINS - 1)
    return abs(np.bincount(bins, confidence - right)).sum() / len(right)


def suggestions_and_chance(
    session: hsi.Session, method: str, train: np.ndarray, test: np.ndarray, seed: int
) -> tuple[float, float]:
    """Both pick from one random half of the test pixels, and are scored on the other."""
    rng = np.random.default_rng(seed)
    pool = (test > 0) & (rng.random(test.shape) < 0.5)
    guided, by_chance = train.copy(), train.copy()
    for _ in range(ROUNDS):
        model = session.fit(guided, method=method, seed=seed)
        rows, columns = hsi.suggest(model, session.scene, PER_ROUND, among=pool).T
        guided[rows, columns] = test[rows, columns]
    picked = rng.choice(np.flatnonzero(pool), ROUNDS * PER_ROUND, replace=False)
    by_chance.flat[picked] = test.flat[picked]
    first, second = (
        hsi.score(test * ~pool, session.predict(session.fit(labels, method=method, seed=seed)))[
            "oa"
        ]
        for labels in (guided, by_chance)
    )
    return first, second


if __name__ == "__main__":
    main()
