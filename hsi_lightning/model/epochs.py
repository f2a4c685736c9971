"""Trains the CNN head with Lightning's Trainer, resumably."""

import inspect
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning_fabric.plugins.environments.lightning import LightningEnvironment
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.strategies import DDPStrategy

from hsi_lightning import progress
from hsi_lightning.data.datamodule import SceneDataModule
from hsi_lightning.errors import InputError, suggest
from hsi_lightning.io.atomic import atomic
from hsi_lightning.model import ranks
from hsi_lightning.model.hardware import devices_of
from hsi_lightning.options import Count, check

CHECKPOINT_SECONDS = 2.0


def check_trainer(options: Mapping[str, Any]) -> None:
    known = inspect.signature(Trainer.__init__).parameters
    for key in options.keys() - known.keys():
        raise InputError(
            f"trainer.{key} is not an option of Lightning's Trainer. {suggest(key, known)}"
        )
    check("trainer.max_epochs", options.get("max_epochs"), Count | None)


def train_network(
    model: LightningModule,
    data: SceneDataModule,
    options: Mapping[str, Any],
    logger: Logger | None,
    checkpoint: Path | None,
) -> None:
    """Continues from ``checkpoint`` if it exists. With several devices, every rank calls this."""
    devices, on_cpu = devices_of(options), model.device.type == "cpu"
    # Naming the environment stops Lightning from taking a Slurm job for a cluster to span.
    plugins: list[Any] = [LightningEnvironment(), _AtomicCheckpoints()]
    with _quiet(), progress.task("Training", options["max_epochs"]) as advance:
        settings: dict[str, Any] = {
            "strategy": DDPStrategy(broadcast_buffers=False) if ranks.size() > 1 else "auto",
            "num_sanity_val_steps": 0,
            **options,
            "accelerator": model.device.type,
            "devices": len(devices) if on_cpu else [device.index for device in devices],
            "logger": logger or False,
            "callbacks": [_EachEpoch(data, checkpoint, advance)],
            "plugins": plugins,
            "enable_checkpointing": False,
            "enable_progress_bar": False,
            "enable_model_summary": False,
            "use_distributed_sampler": False,
        }
        resumed = checkpoint if checkpoint and checkpoint.exists() else None
        with torch.backends.cudnn.flags(enabled=True, deterministic=True):
            try:
                Trainer(**settings).fit(model.train(), data, ckpt_path=resumed, weights_only=True)
            except SystemExit:  # Lightning's silent answer to Ctrl-C, and with status 0 to SIGTERM.
                raise KeyboardInterrupt from None


class _EachEpoch(Callback):
    def __init__(
        self, data: SceneDataModule, path: Path | None, advance: Callable[[], object]
    ) -> None:
        self.data, self.path, self.advance = data, path, advance
        self.saved = time.monotonic()

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.current_epoch:
            logging.getLogger(__name__).warning(f"Resuming after epoch {trainer.current_epoch}.")
        for _ in range(trainer.current_epoch):
            self.advance()

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        # Dropout then depends on the epoch alone, not on whether the run was interrupted before it.
        torch.manual_seed(self.data.epoch_seed() + trainer.global_rank)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.advance()
        is_due = trainer.current_epoch == 0 or time.monotonic() - self.saved > CHECKPOINT_SECONDS
        if self.path and ranks.broadcast(is_due):
            trainer.save_checkpoint(self.path)
            self.saved = time.monotonic()


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        with atomic(Path(path)) as file:
            torch.save(checkpoint, file)


@contextmanager
def _quiet() -> Iterator[None]:
    """Lightning's tips are about loaders and hardware that the user does not set here."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
