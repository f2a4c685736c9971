"""Scores a method on whole unseen images of one series, beside scikit-learn's random forest.

The folder holds an .npz file for each image, with ``cube`` and ``labels``. Scores are mean recalls.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestClassifier

import hsi_lightning as hsi

Image = tuple[np.ndarray, np.ndarray]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    logging.getLogger("hsi_lightning").setLevel(logging.ERROR)
    files = {path.stem: np.load(path) for path in sorted(options.folder.glob("*.npz"))}
    images = {name: (file["cube"], file["labels"]) for name, file in files.items()}
    first, *later = images
    trials = [("the others", [n for n in images if n != name], [name]) for name in images]
    print(f"{'Trained on':<14}{'Scored on':<12}{options.method:>8}{'Forest':>8}")
    for title, trained, scored in [*trials, (first, [first], later)]:
        sides = [[images[name] for name in names] for names in (trained, scored)]
        scores = [compare(*sides, options.method, seed) for seed in range(options.seeds)]
        for name, (ours, forest) in zip(scored, 100 * np.mean(scores, 0), strict=True):
            print(f"{title:<14}{name:<12}{ours:8.1f}{forest:8.1f}", flush=True)


def compare(trained: list[Image], scored: list[Image], method: str, seed: int) -> list[list[float]]:
    cubes, labels = zip(*trained, strict=True)
    model = hsi.fit(cubes, labels, method=method, seed=seed)
    forest = RandomForestClassifier(100, random_state=seed, n_jobs=-1)
    forest.fit(
        np.concatenate([cube[ids > 0] for cube, ids in trained]),
        np.concatenate([ids[ids > 0] for ids in labels]),
    )
    scores = []
    for cube, truth in scored:
        theirs = np.zeros_like(truth)
        theirs[truth > 0] = forest.predict(cube[truth > 0])
        scores.append([hsi.score(truth, found)["aa"] for found in (model.predict(cube), theirs)])
    return scores


if __name__ == "__main__":
    main()
