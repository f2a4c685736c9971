"""Scores saved models: a run's on their saved splits, or one model on another labelled scene."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hsi_lightning.data.bands import survey
from hsi_lightning.data.classes import renumber
from hsi_lightning.data.scene import Scene, sha256
from hsi_lightning.data.splits import Split
from hsi_lightning.errors import InputError
from hsi_lightning.evaluation import metrics
from hsi_lightning.evaluation.metrics import Record
from hsi_lightning.io.damage import first_bytes
from hsi_lightning.io.raster import Array
from hsi_lightning.model import ranks
from hsi_lightning.model.building import head_name
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.hardware import my_device
from hsi_lightning.model.prediction import whole_map
from hsi_lightning.options import Positive, Seed, check
from hsi_lightning.runs.config import Config, read_config, with_absolute_paths
from hsi_lightning.runs.folder import MODEL, SPLIT, seed_folder
from hsi_lightning.runs.recorder import Recorder
from hsi_lightning.runs.scenes import open_scene
from hsi_lightning.runs.seeds import run_seeds


def evaluate_run(config: Config) -> Record | None:
    run = Path(str(config["run"])).expanduser()
    trained, seeds = (
        read_config(run),
        [result["seed"] for result in metrics.read_metrics(run)["runs"]],
    )
    if run.resolve() == Path(config["output_dir"]).resolve():
        raise InputError(
            f"output_dir={run} is the run itself, and would lose its models. Set another."
        )
    moved = {
        key: config["data"][key] for key in ("image", "labels") if config["data"][key] is not None
    }
    config = config | {"data": trained["data"] | moved, "split": trained["split"]}
    scene = open_scene(config)[0]
    if set(scene.file_hashes().values()) != set(trained["files"].values()):
        raise InputError(
            f"The files of {scene.cube.name} have changed since {run} was trained, so its splits no "
            "longer apply. Give the originals with data.image= and data.labels=, or use model=."
        )
    models = {seed: seed_folder(run, seed) / MODEL for seed in seeds}
    return _evaluate(
        config, scene, models, lambda seed, _: Split.load(seed_folder(run, seed) / SPLIT)
    )


def evaluate_model(config: Config) -> Record | None:
    path = Path(str(config["model"])).expanduser()
    first_bytes(path)
    if path.resolve().is_relative_to(Path(config["output_dir"]).resolve()):
        raise InputError(f"output_dir={config['output_dir']} holds the model itself. Set another.")
    scene, splitter, split = open_scene(config)

    def make_split(seed: int, labels: Array) -> Split:
        if split["name"] != "all":
            return splitter(labels, np.random.default_rng(seed))
        scene.tell(
            "Every label is scored. If the model was trained on any of them, the scores are too high."
        )
        return Split(np.zeros_like(labels), labels)

    return _evaluate(
        config | {"split": split}, scene, {check("seed", config["seed"], Seed): path}, make_split
    )


def _evaluate(
    config: Config, scene: Scene, paths: dict[int, Path], make_split: Callable[[int, Array], Split]
) -> Record | None:
    memory_gb, trust = (
        check("memory_gb", config["memory_gb"], Positive),
        check("trust", config["trust"], bool),
    )
    models = {seed: Classifier.from_file(path, trust) for seed, path in paths.items()}
    model, device = next(iter(models.values())), my_device(config["trainer"])
    model.sensor.match(scene.cube)
    assert scene.annotation is not None
    renumber(scene.annotation, {c.id: c.name for c in model.classes})
    found = survey(scene.cube, set(), model.sensor.indices)
    scene.tell(*found.notes)
    labels = scene.usable_labels(found.valid)
    splits = {seed: make_split(seed, labels) for seed in models}
    hashes = scene.file_hashes() | {
        f"model of seed {seed}": sha256(path) for seed, path in paths.items()
    }
    config = with_absolute_paths(config | {"files": hashes})

    recorder = Recorder(config, model.method, head_name(model.head), scene, found, list(models))

    def run_seed(seed: int) -> None:
        start = time.perf_counter()
        prediction = whole_map(models[seed].to(device).map_strips(scene.cube, memory_gb))
        spent = time.perf_counter() - start
        if ranks.rank() == 0:
            seconds = {"total": spent, "fit": 0.0, "map": spent, "reused": 0.0}
            recorder.record(seed, models[seed], splits[seed], prediction, seconds)

    return run_seeds(recorder, run_seed)
