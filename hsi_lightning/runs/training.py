"""A training run: every seed's split, fit and map. With several devices, every rank runs this."""

import logging
import time

import torch

from hsi_lightning.data.datamodule import SceneDataModule
from hsi_lightning.evaluation import metrics
from hsi_lightning.evaluation.metrics import Record
from hsi_lightning.features.workspace import Workspace
from hsi_lightning.model import ranks
from hsi_lightning.model.building import build_method, head_name
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.epochs import check_trainer
from hsi_lightning.model.fitting import fit_classifier
from hsi_lightning.model.hardware import my_device
from hsi_lightning.model.prediction import map_strips, whole_map
from hsi_lightning.model.sensor import Sensor
from hsi_lightning.options import Count, Positive, Seed, check
from hsi_lightning.runs import board
from hsi_lightning.runs.config import Config, with_absolute_paths
from hsi_lightning.runs.folder import CHECKPOINT, MODEL, seed_folder
from hsi_lightning.runs.recorder import Recorder
from hsi_lightning.runs.scenes import open_scene
from hsi_lightning.runs.seeds import run_seeds

log = logging.getLogger(__name__)


def train(config: Config) -> Record | None:
    """Returns the metrics on rank 0. Nothing is written until all input has been checked."""
    first = check("seed", config["seed"], Seed)
    seeds = range(first, first + check("repeats", config["repeats"], Count))
    workspace = Workspace(check("memory_gb", config["memory_gb"], Positive), share=len(seeds) > 1)
    check_trainer(config["trainer"])
    device, head = my_device(config["trainer"]), build_method(config)[1]
    scene, splitter, split = open_scene(config)
    SceneDataModule(scene, splitter, first)  # Refuses labels that cannot train.
    config = with_absolute_paths(config | {"split": split, "files": scene.file_hashes()})

    recorder = Recorder(config, config["method"], head_name(head), scene, scene.survey, seeds)
    return run_seeds(
        recorder,
        lambda seed: _train_seed(
            SceneDataModule(scene, splitter, seed), device, workspace, recorder
        ),
    )


def _train_seed(
    data: SceneDataModule, device: torch.device, workspace: Workspace, recorder: Recorder
) -> None:
    config, folder = recorder.config, seed_folder(recorder.folder, data.seed)
    model = Classifier(config["method"], *build_method(config), data.classes, Sensor.of(data.scene))
    logger = board.seed_logger(recorder.folder, data.seed)
    reused, start = workspace.shared_seconds, time.perf_counter()
    features = fit_classifier(
        model.to(device), data, workspace, config["trainer"], logger, folder / CHECKPOINT
    )
    fitted = time.perf_counter()
    prediction = whole_map(map_strips(model.head, features, model.class_ids))
    mapped = time.perf_counter()
    del features
    if ranks.rank() == 0:
        seconds = {
            "total": mapped - start + reused,
            "fit": fitted - start,
            "map": mapped - fitted,
            "reused": reused,
        }
        model.save(folder / MODEL)
        result = recorder.record(data.seed, model, data.split, prediction, seconds)
        (folder / CHECKPOINT).unlink(missing_ok=True)
        if len(recorder.seeds) > 1:
            log.info(f"Seed {data.seed}: OA {metrics.percent(result['oa'])}")
