"""A training run: every seed's split, fit and map. With several devices, every rank runs this."""

import logging
import time

from hsi_lightning.data.datamodule import SceneDataModule
from hsi_lightning.data.split import Split
from hsi_lightning.data.split_choices import draw_split
from hsi_lightning.evaluation import records
from hsi_lightning.evaluation.records import Record
from hsi_lightning.model.building import head_name
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.mapping import joined
from hsi_lightning.model.randomness import Seeded
from hsi_lightning.model.session import Session
from hsi_lightning.model.trainer import check_trainer
from hsi_lightning.runs import ranks
from hsi_lightning.runs.config import TrainConfig
from hsi_lightning.runs.folder import CHECKPOINT, MODEL, seed_folder
from hsi_lightning.runs.inputs import open_scene
from hsi_lightning.runs.recorder import Recorder
from hsi_lightning.runs.seeds import run_seeds
from hsi_lightning.runs.trainer_options import placed, seed_options

log = logging.getLogger(__name__)


def train(config: TrainConfig) -> Record | None:
    """Returns the metrics on rank 0. Nothing is written until all input has been checked."""
    seeds = range(config.seed, config.seed + config.repeats)
    check_trainer(placed(config.trainer))
    head = head_name(_new_model(config).head)
    scene, splitter, split = open_scene(config)
    SceneDataModule(scene, draw_split(scene, splitter, config.seed)).training_classes()
    config = config.but(split=split, files=scene.file_hashes())

    device = ranks.my_device(config.trainer)
    session = Session(scene, device=device, memory_gb=config.memory_gb, share=len(seeds) > 1)
    recorder = Recorder(config, config.method, head, scene, scene.survey, seeds)
    return run_seeds(
        recorder,
        lambda seed: _train_seed(config, session, draw_split(scene, splitter, seed), recorder),
    )


def _new_model(config: TrainConfig) -> Classifier:
    return Classifier(config.features or (), config.head, config.method)


def _train_seed(config: TrainConfig, session: Session, split: Split, recorder: Recorder) -> None:
    folder = seed_folder(recorder.folder, split.seed)
    checkpoint = folder / CHECKPOINT
    options = seed_options(config.trainer, recorder.folder, split.seed)
    reused = session.executor.shared_time.seconds
    start = time.perf_counter()
    with Seeded(split.seed, session.device):  # A user's constructor may draw weights.
        model = _new_model(config)
    session.train(model, split, options, checkpoint if checkpoint.exists() else None)
    fitted = time.perf_counter()
    strips = list(session.mapper(model).strips(ranks.spread))
    mapped = time.perf_counter()
    if ranks.rank() > 0:
        return
    seconds = {
        "total": mapped - start + reused,
        "fit": fitted - start,
        "map": mapped - fitted,
        "reused": reused,
    }
    if problem := model.what_saving_loses():
        session.scene.tell(f"The model was not saved. {problem}")
    else:
        model.save(folder / MODEL)
    result = recorder.record(model, split, joined(strips).labels, seconds)
    checkpoint.unlink(missing_ok=True)
    if len(recorder.seeds) > 1:
        log.info(f"Seed {split.seed}: OA {records.percent(result['oa'])}")
