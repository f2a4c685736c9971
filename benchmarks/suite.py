"""Scores a method beside scikit-learn's random forest, on a folder of scenes with frozen splits.

Each scene is a folder with splits.npz, which has PROTOCOL_train and PROTOCOL_test: stacks of (H, W) label
maps. Its cube is ``cube`` in scene.npz, with ``labels``. Without that file the folder's name is that of a
standard scene, whose two files may also lie in a folder of that name under --standard.

unknown/NAME.npz holds a cover that nobody labelled: ``train`` is a stack of label maps, ``known`` a mask for
each of the pixels of labelled classes, and ``unknown`` the cover's mask. It has a ``cube``, or else that of
the scene NAME; salami_day13 stands for salami/day13.npz.
"""

import argparse
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import accuracy_score, f1_score

import hsi_lightning as hsi
from benchmarks.timing import hardware

PROTOCOLS = ("points", "patches", "regions", "uneven")
COLUMNS = {
    **dict.fromkeys(PROTOCOLS[:3], "OA, the forest's OA, calibration error"),
    "uneven": "mean F1, the forest's mean F1, calibration error",
    "unknown": "found, known pixels flagged",
    "suggestions": "OA after 50 suggestions, OA after 50 random pixels",
}
BINS = 10
ROUNDS, PER_ROUND = 5, 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--standard", type=Path, help="by default, scenes/ beside the folder")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=COLUMNS, default=[*PROTOCOLS, "unknown"])
    parser.add_argument("--suggestions", dest="only", action="store_const", const=["suggestions"])
    options = parser.parse_args()
    options.standard = options.standard or options.folder.parent / "scenes"
    logging.getLogger("hsi_lightning").setLevel(logging.ERROR)
    print(hardware())
    rows = defaultdict(list)
    for scene, protocol, scores in chain(on_splits(options), on_unknown_covers(options)):
        rows[protocol].append(100 * np.mean(scores, 0))
        _print(scene, protocol, rows[protocol][-1])
    for protocol, values in rows.items():
        _print("Mean", protocol, np.mean(values, 0))
    for protocol in rows:
        print(f"{protocol}: {COLUMNS[protocol]}")


def on_splits(options: argparse.Namespace) -> Iterator[tuple[str, str, list]]:
    for path in sorted(options.folder.glob("*/splits.npz")):
        splits, session = np.load(path), None
        for protocol in options.only:
            name = "points" if protocol == "suggestions" else protocol
            if f"{name}_train" not in splits:
                continue
            session = session or hsi.Session(read_cube(path.parent, options.standard))
            trial = suggestions_and_chance if protocol == "suggestions" else compare
            trial = partial(compare, measure=mean_f1) if protocol == "uneven" else trial
            pairs = list(zip(splits[f"{name}_train"], splits[f"{name}_test"], strict=True))
            scores = [
                trial(session, options.method, train, test, seed)
                for seed, (train, test) in enumerate(pairs[: options.splits])
            ]
            yield path.parent.name, protocol, scores


def on_unknown_covers(options: argparse.Namespace) -> Iterator[tuple[str, str, list]]:
    for path in sorted(options.folder.glob("unknown/*.npz")) if "unknown" in options.only else ():
        case, scene = np.load(path), options.folder / path.stem
        series = options.folder / f"{path.stem.replace('_', '/')}.npz"
        if "cube" in case or series.exists():
            cube = (case if "cube" in case else np.load(series))["cube"]
        else:
            cube = read_cube(scene, options.standard)
        session, scores = hsi.Session(cube), []
        for seed, (train, known) in enumerate(zip(case["train"], case["known"], strict=True)):
            flagged = session.fit(train, method=options.method, seed=seed).unknown(session.scene)
            scores.append((flagged[case["unknown"]].mean(), flagged[known].mean()))
        yield path.stem, "unknown", scores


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


def mean_f1(truth: np.ndarray, predicted: np.ndarray) -> float:
    return f1_score(truth, predicted, labels=np.unique(truth), average="macro")


def compare(
    session: hsi.Session,
    method: str,
    train: np.ndarray,
    test: np.ndarray,
    seed: int,
    measure: Callable[[np.ndarray, np.ndarray], float] = accuracy_score,
) -> tuple[float, float, float]:
    """The method's score, the forest's, and the method's expected calibration error."""
    model = session.fit(train, method=method, seed=seed)
    probabilities, truth = session.predict_proba(model)[test > 0], test[test > 0]
    predicted = np.take(model.class_ids, probabilities.argmax(1))
    cube = np.asarray(session.scene.cube)
    forest = RandomForestClassifier(100, random_state=seed, n_jobs=-1)
    forest.fit(cube[train > 0], train[train > 0])
    return (
        measure(truth, predicted),
        measure(truth, forest.predict(cube[test > 0])),
        calibration_error(probabilities.max(1), predicted == truth),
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
