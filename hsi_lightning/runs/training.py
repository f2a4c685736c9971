"""A training run: every seed's split, fit and map. With several devices, every rank runs this."""

import logging
import time
from functools import partial
from pathlib import Path

import numpy as np

from hsi_lightning.data.splits.choices import draw_split
from hsi_lightning.data.splits.split import Split
from hsi_lightning.evaluation import records
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.raster import Array
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.lightning.datamodule import SceneDataModule
from hsi_lightning.model.lightning.trainer import check_trainer
from hsi_lightning.model.randomness import Seeded
from hsi_lightning.model.saving.recipes import head_name
from hsi_lightning.model.session import Session
from hsi_lightning.progress import task
from hsi_lightning.runs import ranks
from hsi_lightning.runs.config import TrainConfig
from hsi_lightning.runs.folder.claiming import CHECKPOINT, MODEL, forget, seed_folder
from hsi_lightning.runs.folder.config_file import Tree, stored_config
from hsi_lightning.runs.folder.identity import identity
from hsi_lightning.runs.inputs import announce, open_scene
from hsi_lightning.runs.results.recorder import Recorder
from hsi_lightning.runs.seeds import run_seeds
from hsi_lightning.runs.trainer_options import Resumable, placed, seed_options

log = logging.getLogger(__name__)


def train(config: TrainConfig) -> Record | None:
    """Returns the metrics on rank 0. Nothing is written until all input has been checked."""
    seeds = range(config.seed, config.seed + config.repeats)
    device = ranks.my_device(config.trainer)
    check_trainer(placed(config.trainer))
    begun = None if config.overwrite else stored_config(config.output_dir)
    is_of_format_1 = begun is not None and "identity" not in begun
    config = _as_format_1_ran(config, begun) if begun and is_of_format_1 else config
    head = head_name(_new_model(config).head)
    scene, splitter, split = open_scene(config, plain=is_of_format_1)
    first = draw_split(scene, splitter, config.seed)
    announce(scene, scene.survey.valid, device)
    SceneDataModule(scene, first).training_classes()
    config = config.but(split=split, files=scene.file_hashes(), identity=identity(scene, first))

    is_repeated = len(seeds) > 1 or first.folds is not None
    session = Session(scene, device=device, memory_gb=config.memory_gb, share=is_repeated)
    recorder = Recorder(config, config.method, head, scene, scene.survey, seeds)
    return run_seeds(
        recorder,
        partial(draw_split, scene, splitter),
        lambda split: _train_seed(config, session, split, recorder),
    )


def _as_format_1_ran(config: TrainConfig, begun: Tree) -> TrainConfig:
    """A run that an older release began goes on with the solver that it had."""
    stages = config.features or {}
    if "solver" in (stages.get("wls") or {}) and (begun.get("features") or {}).get("wls"):
        log.info("This folder's run was begun with features.wls.solver=exact, and keeps it.")
        return config.but(features=stages | {"wls": stages["wls"] | {"solver": "exact"}})
    return config


def _new_model(config: TrainConfig) -> Classifier:
    return Classifier(config.features or (), config.head, config.method)


def _fit(
    config: TrainConfig, session: Session, split: Split, options: Tree, resume: Path | None = None
) -> Classifier:
    with Seeded(split.seed, session.device):  # A user's constructor may draw weights.
        model = _new_model(config)
    return session.train(model, split, options, resume)


def _cross_validate(config: TrainConfig, session: Session, split: Split, folder: Path) -> Array:
    """Each scored pixel's class, by the model that did not see its fold."""
    assert split.folds is not None
    held_out = np.zeros_like(split.train)
    options = {"default_root_dir": folder, **placed(config.trainer), "logger": False}
    with task("Folds", len(np.unique(split.folds[split.folds > 0]))) as advance:
        for fold in split.rounds():
            model = _fit(config, session, fold, options | {"enable_checkpointing": None})
            held_out += session.mapper(model, checks=False).labels_at(fold.test > 0)
            advance()
    return held_out


def _train_seed(config: TrainConfig, session: Session, split: Split, recorder: Recorder) -> None:
    folder = seed_folder(recorder.folder, split.seed)
    checkpoint = folder / CHECKPOINT
    reused = session.executor.shared_time.seconds
    start = time.perf_counter()
    held_out = None if split.folds is None else _cross_validate(config, session, split, folder)
    resumable = Resumable(checkpoint)
    options = seed_options(config.trainer, recorder.folder, split.seed, resumable)
    model = _fit(config, session, split, options, checkpoint if checkpoint.exists() else None)
    seconds = {"fit": time.perf_counter() - start + resumable.earlier_seconds, "reused": reused}
    if ranks.rank() == 0:
        if problem := model.what_saving_loses():
            session.scene.tell(f"The model was not saved. {problem}")
        else:
            model.save(folder / MODEL)
    if result := recorder.map_and_record(session, model, split, seconds, held_out):
        forget(checkpoint, recorder.folder)
        if len(recorder.seeds) > 1:
            log.info(f"Seed {split.seed}: OA {records.percent(result['oa'])}")
