"""A training run: every seed's split, fit and map. With several devices, every rank runs this."""

import logging
import time
from functools import partial

from hsi_lightning.data.splits.choices import draw_split
from hsi_lightning.data.splits.split import Split
from hsi_lightning.evaluation import records
from hsi_lightning.evaluation.records import Record
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.lightning.trainer import check_trainer, needs_trainer
from hsi_lightning.model.methods import as_head, as_stages
from hsi_lightning.model.saving.recipes import head_name
from hsi_lightning.model.session import Session
from hsi_lightning.model.training import Training
from hsi_lightning.notes import collected, tell
from hsi_lightning.runs import ranks
from hsi_lightning.runs.config import TrainConfig
from hsi_lightning.runs.folder.claiming import CHECKPOINT, MODEL, forget, seed_folder
from hsi_lightning.runs.folder.config_file import Tree, stored_config
from hsi_lightning.runs.folder.identity import file_hashes, identity
from hsi_lightning.runs.inputs import announce, open_scene
from hsi_lightning.runs.results import board
from hsi_lightning.runs.results.seed import record_seed
from hsi_lightning.runs.run import Run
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
    head = as_head(config.head)
    as_stages(config.features or ())
    with collected() as notes:
        scene, splitter, split = open_scene(config, raw=is_of_format_1)
        first, found = draw_split(scene, splitter, config.seed), scene.survey
        announce(scene, found.valid, device)
        Training.of(scene, first.train, first.seed).classes()
        config = config.but(split=split, files=file_hashes(scene), identity=identity(scene, first))
        is_repeated = len(seeds) > 1 or first.folds is not None
        session = Session(scene, device=device, memory_gb=config.memory_gb, share=is_repeated)
        run = Run(
            config,
            config.method,
            head_name(head),
            scene,
            found.bands,
            seeds,
            device,
            notes,
            config.output_dir,
        )
        train_seed = partial(
            _train_seed, run, config, session, needs_trainer(head, placed(config.trainer))
        )
        return run_seeds(run, partial(draw_split, scene, splitter), train_seed)


def _as_format_1_ran(config: TrainConfig, begun: Tree) -> TrainConfig:
    """A run that an older release began goes on with the solver that it had."""
    stages = config.features or {}
    if "solver" in (stages.get("wls") or {}) and (begun.get("features") or {}).get("wls"):
        log.info("This folder's run was begun with features.wls.solver=exact, and keeps it.")
        return config.but(features=stages | {"wls": stages["wls"] | {"solver": "exact"}})
    return config


def _train_seed(
    run: Run, config: TrainConfig, session: Session, has_trainer: bool, split: Split
) -> None:
    folder = seed_folder(run.folder, split.seed)
    make = partial(Classifier, config.features or (), config.head, config.method)
    resumable, options, in_folds = Resumable(folder / CHECKPOINT), {}, {}
    if has_trainer:
        options = seed_options(config.trainer, run.folder, split.seed, resumable)
        in_folds = {
            "default_root_dir": folder,
            **placed(config.trainer),
            "logger": False,
            "enable_checkpointing": None,
        }
    reused, start = session.executor.shared_time.seconds, time.perf_counter()
    held_out = None if split.folds is None else session.held_out(make, split, in_folds)
    model = session.train(make, split, options, resumable.path if resumable.path.exists() else None)
    seconds = {"fit": time.perf_counter() - start + resumable.earlier_seconds, "reused": reused}
    if ranks.rank() == 0:
        if problem := model.what_saving_loses():
            tell(f"The model was not saved. {problem}")
        else:
            model.save(folder / MODEL)
        if not has_trainer:
            board.log_fit(run.folder, split.seed, model)
    if result := record_seed(run, model, split, seconds, held_out):
        forget(resumable.path, run.folder)
        if len(run.seeds) > 1:
            log.info(f"Seed {split.seed}: OA {records.percent(result['oa'])}")
