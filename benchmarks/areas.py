"""How right the areas are: the coverage of assess's intervals, and shares beside an unlabelled backdrop.

It needs the suite's folder (see benchmarks.suite), with raleigh/reference.npz, which labels nearly every
pixel, and the five salami/dayNN.npz.
"""

import argparse
import logging
from pathlib import Path

import numpy as np

import hsi_lightning as hsi

SAMPLES, POINTS = 200, 300
FAT, MEAT, BACKDROP = 1, 2, 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    logging.getLogger("hsi_lightning").setLevel(logging.ERROR)
    coverage(folder / "raleigh")
    for days in (["13"], ["06", "13", "20"], ["01", "06", "13", "20", "28"]):
        fat_shares(folder, days)


def coverage(folder: Path) -> None:
    scene, truth = np.load(folder / "scene.npz"), np.load(folder / "reference.npz")["labels"]
    cube = scene["cube"]
    mapped = hsi.fit(cube, scene["labels"], method="auto").predict(cube) * (truth > 0)
    inside, ids = mapped > 0, np.unique(truth[mapped > 0])
    true = np.array([(mapped == truth)[inside].mean(), *((truth[inside] == i).mean() for i in ids)])
    ends, normal = np.zeros((2, SAMPLES, len(true), 2))
    for seed in range(SAMPLES):
        points = hsi.draw_sample(mapped, POINTS, seed)
        result = hsi.assess(
            mapped, points, truth[*points.T], {i: f"Class {i}" for i in ids.tolist()}
        )
        rows = [(0, result, "oa")]
        rows += [(1 + list(ids).index(c["id"]), c, "share") for c in result["classes"]]
        for index, row, key in rows:
            ends[seed, index] = row[f"{key}_interval"]
            normal[seed, index] = row[key] + np.array([-1.96, 1.96]) * row[f"{key}_error"]
    print(f"{'%':<10}{'True':>7}{'Holds':>7}{'Width':>7}   Normal intervals")
    for index, name in enumerate(["OA", *(f"Class {i}" for i in ids)]):
        figures = [true[index]]
        for low, high in (ends[:, index].T, normal[:, index].T):
            figures += [((low <= true[index]) & (true[index] <= high)).mean(), (high - low).mean()]
        print(f"{name:<10}" + "".join(f"{100 * figure:7.1f}" for figure in figures))


def fat_shares(folder: Path, days: list[str]) -> None:
    scans = {day: np.load(folder / f"salami/day{day}.npz") for day in {*days, "01", "28"}}
    cubes, labels = ([scans[day][key] for day in days] for key in ("cube", "labels"))
    is_backdrop = np.load(folder / "unknown/salami_day13.npz")["unknown"]
    is_backdrop &= (np.indices(is_backdrop.shape) % 60 < 5).all(0)  # Squares of 5 x 5.
    full = [
        np.where(is_backdrop & (day == "13"), BACKDROP, x)
        for day, x in zip(days, labels, strict=True)
    ]
    without, labelled = (hsi.fit(cubes, each, method="auto") for each in (labels, full))
    for day in ("01", "28"):
        cube = scans[day]["cube"]
        maps = without.predict(cube), without.predict(cube, unknown=True), labelled.predict(cube)
        plain, left_out, best = (
            100 * (x == FAT).sum() / np.isin(x, (FAT, MEAT)).sum() for x in maps
        )
        print(
            f"Trained on days {', '.join(days)}; % fat on day {day}: {plain:.1f} as it is, "
            f"{left_out:.1f} with unknown=true, {best:.1f} with the backdrop labelled"
        )


if __name__ == "__main__":
    main()
