"""Scores saved models: a run's on their saved splits, or one model on another labelled scene."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsi_lightning.data.classes import renumber
from hsi_lightning.data.scene import Scene, sha256
from hsi_lightning.data.splits.split import Split
from hsi_lightning.data.survey import survey
from hsi_lightning.errors import InputError
from hsi_lightning.evaluation import records
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.files.damage import first_bytes
from hsi_lightning.io.raster import Array
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.saving.file import read_model
from hsi_lightning.model.saving.recipes import head_name
from hsi_lightning.model.session import Session
from hsi_lightning.runs import ranks
from hsi_lightning.runs.config import DataConfig, EvalConfig, SplitConfig
from hsi_lightning.runs.folder import identity
from hsi_lightning.runs.folder.claiming import MODEL, SPLIT, seed_folder
from hsi_lightning.runs.folder.config_file import read_config
from hsi_lightning.runs.inputs import announce, open_scene
from hsi_lightning.runs.results.recorder import Recorder
from hsi_lightning.runs.seeds import run_seeds


def evaluate(config: EvalConfig) -> Record | None:
    if config.run is not None:
        return _evaluate_run(config, config.run)
    assert config.model is not None
    return _evaluate_model(config, config.model)


def _evaluate_run(config: EvalConfig, run: Path) -> Record | None:
    trained = read_config(run)
    seeds = [result["seed"] for result in records.read_metrics(run)["runs"]]
    if run.resolve() == config.output_dir.resolve():
        raise InputError(
            f"output_dir={run} is the run itself, and would lose its models. Set another."
        )
    moved = config.data.model_dump(include={"image", "labels", "table"}, exclude_none=True)
    config = config.but(
        data=DataConfig.of(trained["data"] | moved), split=SplitConfig.of(trained["split"])
    )
    if (
        config.split.name in ("cv", "images")
        and Split.load(seed_folder(run, seeds[0]) / SPLIT).folds is not None
    ):
        raise InputError(
            f"{run} was cross-validated, and its saved models have seen every label. Its scores are "
            "in its metrics.json. To score a model on other labels, use model=."
        )
    scene = open_scene(config, plain="identity" not in trained)[0]
    if "identity" in trained:
        is_changed = bool(
            identity.changed_inputs(trained, {"identity": identity.identity(scene, None)})
        )
    else:
        is_changed = set(scene.file_hashes().values()) != set(trained["files"].values())
    if is_changed:
        raise InputError(
            f"The files of {scene.cube.name} have changed since {run} was trained, so its splits no "
            "longer apply. Give the originals with data.image= and data.labels=, or use model=."
        )
    models = {seed: seed_folder(run, seed) / MODEL for seed in seeds}
    return _score(config, scene, models, lambda seed, _: Split.load(seed_folder(run, seed) / SPLIT))


def _evaluate_model(config: EvalConfig, path: Path) -> Record | None:
    first_bytes(path)
    if path.resolve().is_relative_to(config.output_dir.resolve()):
        raise InputError(f"output_dir={config.output_dir} holds the model itself. Set another.")
    scene, splitter, split = open_scene(
        config, plain=read_model(path)[0]["sensor"].get("reading") is None
    )

    def make_split(seed: int, labels: Array) -> Split:
        drawn = splitter(labels, np.random.default_rng(seed))
        if split.name != "all" and drawn.folds is None:
            return drawn
        if split.name == "cv":
            raise InputError("split=cv trains a model for each fold, so it is for hsi-train.")
        scene.tell(
            "Every label is scored. If the model was trained on any of them, the scores are too high."
        )
        return Split(np.zeros_like(labels), labels)

    return _score(config.but(split=split), scene, {config.seed: path}, make_split)


def _score(
    config: EvalConfig,
    scene: Scene,
    paths: dict[int, Path],
    make_split: Callable[[int, Array], Split],
) -> Record | None:
    models = {seed: Classifier.from_file(path, config.trust) for seed, path in paths.items()}
    model = next(iter(models.values()))
    device = ranks.mapping_device(config.trainer)
    scene.cube = model.sensor.match(scene.cube)
    assert scene.annotation is not None
    renumber(scene.annotation, {c.id: c.name for c in model.classes})
    found = survey(scene.cube, set(), model.sensor.indices)
    scene.tell(*(() if scene.cube.parts else found.notes))
    announce(scene, found.valid, device)
    labels = scene.usable_labels(found.valid)
    splits = {seed: replace(make_split(seed, labels), seed=seed) for seed in models}
    hashes = {f"model of seed {seed}": sha256(path) for seed, path in paths.items()}
    read = identity.identity(scene, next(iter(splits.values()))) | {
        identity.MODEL: identity.hashed(hashes)
    }
    config = config.but(files=scene.file_hashes() | hashes, identity=read)
    session = Session(scene, device=device, memory_gb=config.memory_gb)
    recorder = Recorder(config, model.method, head_name(model.head), scene, found, list(models))

    def run_seed(split: Split) -> None:
        recorder.map_and_record(session, models[split.seed], split, {"fit": 0.0, "reused": 0.0})

    return run_seeds(recorder, splits.__getitem__, run_seed)
