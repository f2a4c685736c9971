"""Waits that are not a method's own work: starting, compiling, mapping again, and inflating."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import hsi_lightning as hsi
from benchmarks import scenes
from benchmarks.timing import hardware, seconds

FIT = "import hsi_lightning as h; h.fit('cube.npy', 'train.npy', method='auto').predict('cube.npy')"
NEON_CHUNKS = (336, 39, 14)


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        commands(Path(folder))
        chunks(Path(folder, "cube.h5"))
    mpri()


def commands(folder: Path) -> None:
    cube, labels = scenes.indian_pines()
    np.save(folder / "cube.npy", cube)
    np.save(folder / "train.npy", train := scenes.training_labels(cube, labels, 0.02))
    hsi.fit(cube, train, method="auto").save(model := folder / "model.safetensors")

    def run(*words: object, repeats: int = 1, **variables: str) -> float:
        options = {"cwd": folder, "env": os.environ | variables, "capture_output": True}
        return seconds(lambda: subprocess.run(words, check=True, **options), repeats)

    predict = Path(sys.executable).with_name("hsi-predict")
    whole = run(predict, model, "cube.npy", "map.tif", "overwrite=true", repeats=3)
    least = run(sys.executable, "-c", "import torch", repeats=3)
    least += seconds(lambda: hsi.load(model).predict(cube), 3)
    print(f"hsi-predict: {whole:.2f} s, {whole / least:.2f} times import torch and its work")
    first, second = (
        run(sys.executable, "-c", FIT, NUMBA_CACHE_DIR=str(folder / "cache")) for _ in "12"
    )
    print(f"The first auto run compiles for {first - second:.1f} s")


def chunks(path: Path) -> None:
    cube = np.tile(scenes.indian_pines(672, 400)[0].astype(np.int16), 2)
    with h5py.File(path, "w") as file:
        file.create_dataset(
            "cube", data=cube, chunks=NEON_CHUNKS, compression="gzip", compression_opts=1
        )
    opened = hsi.read_scene(path).cube
    ours = seconds(lambda: [opened.stored(window).shape for window in opened.strips()])
    with h5py.File(path) as file:
        whole = seconds(lambda: [file["cube"][top : top + 336].shape for top in (0, 336)])
    print(f"Gzipped HDF5 by strips: {ours:.2f} s, {ours / whole:.2f} times a read by whole chunks")


def mpri() -> None:
    totals = []
    for side in (145, 145, 459):
        cube, labels = scenes.indian_pines(side, side)
        train, models = scenes.training_labels(cube, labels, 0.02), []
        fit = seconds(
            lambda c=cube, t=train, kept=models: kept.append(hsi.fit(c, t, method="mpri"))
        )
        totals.append(fit + (mapping := seconds(lambda c=cube, kept=models: kept[0].predict(c))))
    print(
        f"MPRI at ten times the pixels: {totals[2]:.1f} s, {totals[2] / totals[1]:.1f} times as long"
    )
    print(f"Its map there takes {mapping / fit:.2f} of its fit")


if __name__ == "__main__":
    main()
