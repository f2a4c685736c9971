"""The one LightningModule, for every method and every head."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor

from hsi_lightning.data.cube_image import cube_image
from hsi_lightning.errors import InputError, listed
from hsi_lightning.evaluation.accuracy import Confusion
from hsi_lightning.features.compose import Chain
from hsi_lightning.fingerprint import fingerprint
from hsi_lightning.heads.descent import Descent
from hsi_lightning.io.files import versions
from hsi_lightning.io.files.damage import reading
from hsi_lightning.model.fitting import MAX_VALUES, Samples, fit_parts, looped_pixels
from hsi_lightning.model.lightning.datamodule import SceneDataModule
from hsi_lightning.model.lightning.loaders import Pixels, Strip
from hsi_lightning.model.lightning.solved import Anchor, Solved
from hsi_lightning.model.likeness import probe
from hsi_lightning.model.mapping import Mapper, joined
from hsi_lightning.model.methods import as_head, as_stages, method_of
from hsi_lightning.model.pipeline import Pipeline
from hsi_lightning.model.randomness import Seeded
from hsi_lightning.model.saving.file import FORMAT, read_model
from hsi_lightning.model.saving.recipes import describe
from hsi_lightning.model.saving.targets import Trust
from hsi_lightning.model.sensor import Sensor

log = logging.getLogger(__name__)
CHECKPOINT_KEY = "hsi_lightning"
EXAMPLES = 64


class Classifier(Pipeline, LightningModule):
    """Feature stages and a head. Any ``Trainer`` fits, validates, tests and runs it on a ``SceneDataModule``.

    ``setup`` fits the stages and a closed-form head; the epochs train a network. Stages and heads are
    objects, names or ``_target_`` configs. Objects are copied, and stay unfitted.
    """

    def __init__(
        self, features: Any = (), head: Any = "svm", method: str = "custom", *, trust: Trust = True
    ) -> None:
        super().__init__(as_stages(features, trust=trust), as_head(head, trust), method)
        self.save_hyperparameters(self.recipe())
        self.anchor: Anchor | None = None
        self._by_name: tuple[str, str | None, str | None] | None = None
        self._samples: Samples | None = None
        self._sampled_stages: object = None
        self._mapper: Mapper | None = None
        self._epoch: Seeded | None = None
        self._is_fitting = False
        self.keeps_device = False

    @classmethod
    def from_method(cls, method: str = "mpri", features: Any = None, head: Any = None) -> Self:
        """``features`` and ``head`` replace the method's own."""
        name = method if features is None else features if isinstance(features, str) else "custom"
        model = cls(*method_of(method, features, head), name)
        features_name, head_name = (p if isinstance(p, str) else None for p in (features, head))
        model._by_name = (method, features_name, head_name)
        return model

    @classmethod
    def from_file(cls, path: Path, trust: bool) -> Self:
        saved, state = read_model(path)
        with reading(path), torch.random.fork_rng([]):
            model = cls(saved["features"], saved["head"], saved["method"], trust=trust)
            model.take_facts(saved)
            model.load_state_dict(state)
        return model.eval()

    @classmethod
    def load_from_checkpoint(
        cls, checkpoint_path: Any, *arguments: Any, trust: bool = False, **options: Any
    ) -> Self:
        """Without ``trust``, the user's own classes must have been imported already."""
        options = {"weights_only": None if trust or arguments[3:] else True, **options}
        return (
            super()
            .load_from_checkpoint(checkpoint_path, *arguments, trust=trust or "imported", **options)
            .eval()
        )

    # What the DataModule reads, unless it has its own.

    @property
    def batch_size(self) -> int:
        return self.descent.batch_size

    @property
    def validation(self) -> float:
        return self.descent.validation

    @property
    def pixels_per_epoch(self) -> int:
        if not self.head.gradient_descent():
            return Solved.batch_size
        return MAX_VALUES // self._data.scene.cube.shape[2]

    @property
    def descent(self) -> Descent:
        channels = 0 if self._samples is None else self._samples.x.shape[1]
        return self.head.gradient_descent() or Solved(self.head, self.anchor or Anchor(), channels)

    # Fitting.

    @LightningModule.trainer.setter  # type: ignore[attr-defined]
    def trainer(self, trainer: Trainer | None) -> None:
        """A Trainer that has no limit of its own gets the head's epochs, and not Lightning's 1,000."""
        LightningModule.trainer.fset(self, trainer)  # type: ignore[attr-defined]
        if (
            trainer
            and trainer.state.fn == "fit"
            and (trainer.max_epochs, trainer.max_steps) == (None, -1)
        ):
            trainer.fit_loop.max_epochs = self.descent.epochs

    def setup(self, stage: str) -> None:
        data, device = self._data, self.trainer.strategy.root_device
        self._samples = None
        if stage != "fit":
            return
        if self.is_fitted and self.head.gradient_descent():
            log.info("The model is fitted already, so its network goes on from its weights.")
        else:
            self._fit_parts(data, device)
        self._executor = data.executor
        if not self.head.gradient_descent():
            self.anchor = Anchor()
        elif (epochs := self.trainer.max_epochs or -1) > 0:
            self.descent.epochs = epochs
        self.hparams.update(self.recipe())
        self._hparams_initial = dict(self.hparams)
        trained = {id(value) for value in self.descent.network.state_dict(keep_vars=True).values()}
        trained |= {id(value) for value in self.descent.network.parameters()}
        tensors = (*self.named_parameters(), *self.named_buffers())
        self._ddp_params_and_buffers_to_ignore = [k for k, v in tensors if id(v) not in trained]
        self._is_fitting = True
        self.train()

    def configure_optimizers(self) -> Any:
        trainer = self.trainer
        # Lightning cannot clip under mixed precision for an optimiser that unscales by itself.
        fused = not (trainer.gradient_clip_val and "mixed" in trainer.precision)
        steps = trainer.estimated_stepping_batches
        return self.descent.optimisation(int(steps) if np.isfinite(steps) else 0, fused)

    def on_fit_start(self) -> None:
        if self._sampled_stages != fingerprint(self.features):  # A checkpoint has replaced them.
            self._samples = None

    def on_train_epoch_start(self) -> None:
        # Dropout then depends on the epoch alone, not on whether the run was interrupted before it.
        self._epoch = Seeded(self._data.epoch_seed() + self.global_rank, self.device)

    def training_step(self, batch: Pixels, batch_index: int) -> Tensor:
        return self._step(batch, "train")

    def validation_step(self, batch: Pixels, batch_index: int) -> Tensor:
        return self._step(batch, "validation")

    def on_train_epoch_end(self) -> None:
        if self._epoch:
            self._epoch.restore()
        if not self.head.gradient_descent():
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        if self.trainer.world_size > 1:  # Each process has its own batch statistics.
            for buffer in self.descent.network.buffers():
                buffer.copy_(self.trainer.strategy.broadcast(buffer.cpu()))

    def on_fit_end(self) -> None:
        self.descent.network.float()
        self._is_fitting = False
        self.eval()

    def teardown(self, stage: str) -> None:
        self._samples = self._mapper = self._epoch = self.anchor = None

    # Testing and mapping.

    def on_test_start(self) -> None:
        self.on_predict_start()
        self._confusion = Confusion([*self.class_ids, *np.unique(self._data.split.test)])

    def test_step(self, batch: Strip, batch_index: int) -> None:
        if batch.class_ids.any():
            predicted = self.predict_step(batch, batch_index)
            self._confusion.add(batch.class_ids.cpu().numpy(), predicted.numpy())

    def on_test_epoch_end(self) -> None:
        counts = torch.from_numpy(self._confusion.counts).to(self.device)
        self._confusion.counts = self.trainer.strategy.reduce(counts, reduce_op="sum").cpu().numpy()
        scores = self._confusion.scores()
        for name in ("oa", "aa", "kappa"):
            value = np.nan if scores[name] is None else scores[name]
            self.log(f"test/{name}", value, sync_dist=True)

    def on_predict_start(self) -> None:
        cube = self.sensor.match(self._data.scene.cube, "last")
        self._mapper = self.mapper(cube, self._data.executor)

    def predict_step(self, batch: Strip, batch_index: int) -> Tensor:
        """A strip of the map, as class ids. ``torch.cat`` of all strips is the map."""
        assert self._mapper is not None
        if not len(batch.class_ids):
            return batch.class_ids.cpu()
        rows = slice(batch.top, batch.top + len(batch.class_ids))
        return torch.from_numpy(joined(self._mapper.strips(rows=rows)).labels)

    # Checkpoints, modes and types.

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[CHECKPOINT_KEY] = {"format": FORMAT, "loses": self._what_checkpoints_lose()}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = checkpoint.get(CHECKPOINT_KEY, {"format": 1, "loses": None})
        versions.require("The checkpoint", saved["format"], FORMAT)
        if saved["loses"] and not self.is_fitted:
            raise InputError(f"The checkpoint does not hold the whole model. {saved['loses']}")

    def train(self, mode: bool = True) -> Self:
        """Only a network that the epochs train ever leaves eval mode."""
        super().train(mode)
        self.features.eval()
        self.head.train(mode and self.head.gradient_descent() is not None)
        return self

    def cpu(self) -> Self:
        """Lightning's teardown would fetch every tensor from a GPU that a session goes on using."""
        return self if self.keeps_device else super().cpu()

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """A Trainer's precision is for training the network. All else keeps its types."""

        def move(tensor: Tensor) -> Tensor:
            changed = fn(tensor)
            return changed if changed.dtype == tensor.dtype else tensor.to(changed.device)

        super()._apply(move, recurse)
        if self._is_fitting:
            self.descent.network._apply(fn)
        return self

    @property
    def _data(self) -> SceneDataModule:
        data = self.trainer.datamodule
        if not isinstance(data, SceneDataModule):
            raise InputError(
                "The model reads a scene: pass datamodule=hsi.SceneDataModule(scene, split)."
            )
        return data

    def _fit_parts(self, data: SceneDataModule, device: torch.device) -> None:
        classes, sensor = data.training_classes(), Sensor.of(data.training)
        self._adapt_to(data.scene.name)
        self.to(device)
        if torch.get_default_dtype() != torch.float32:  # The user's layers were made in that type.
            self.features.float()
            self.head.float()
        cubes = [image.cube for image, _ in data.training.pieces()]
        self.scaling.clips = cubes[0].reading.clip_outliers
        with Seeded(data.seed, device):
            cube = cube_image(data.training.cube, sensor.indices, device)
            self._samples = fit_parts(self.features, self.head, cube, data)
        self.familiar.fit([probe(cube, sensor.indices).to(device) for cube in cubes])
        self.trained_at = (
            tuple(data.train_labels.shape),
            data.train_labels.flatten().nonzero()[:, 0],
        )
        self.classes, self._sensor = classes, sensor
        self._sampled_stages = fingerprint(self.features)
        self._examples = self._samples.x[:: max(1, len(self._samples.x) // EXAMPLES)].clone()

    def _adapt_to(self, scene: str) -> None:
        """Take a standard scene's own settings from the papers, in each part that is still the method's."""
        if self._by_name is None or scene == "file":
            return
        (usual_stages, usual_head), (stages, head) = (
            method_of(*self._by_name, name) for name in ("file", scene)
        )
        if self.recipe()["features"] == [describe(stage) for stage in usual_stages]:
            self.features = Chain([self.scaling, *stages])
        if describe(self.head) == describe(usual_head):
            self.head = head

    def _step(self, batch: Pixels, phase: str) -> Tensor:
        if self._samples is None:
            self._samples = self._read_samples()
        descent, pixels = self.descent, batch.indices
        y = torch.bucketize(batch.class_ids, batch.class_ids.new_tensor(self.class_ids))
        loss, logits = descent.assess(
            self._samples.patches_at(pixels, descent), self._samples.at(pixels), y
        )
        accuracy = (logits.argmax(1) == y).float().mean()
        values = {f"{phase}/loss": loss, f"{phase}/accuracy": accuracy}
        self.log_dict(values, on_step=False, on_epoch=True, batch_size=len(y), sync_dist=True)
        return loss

    def _read_samples(self) -> Samples:
        data = self._data
        if new := [c.name for c in data.training_classes() if c.id not in self.class_ids]:
            raise InputError(f"The model was fitted without {listed(new)}. Fit a new one.")
        cube = cube_image(
            self.sensor.match(data.training.cube, "last"), self.sensor.indices, self.device
        )
        return Samples(data.executor.apply(self.features, cube), looped_pixels(data))

    def _what_checkpoints_lose(self) -> str | None:
        """Only lost state counts: ``load_from_checkpoint`` can be given classes that have no name."""
        problems: list[str] = []
        for part in (*self.features.stages, self.head):
            describe(part, problems)
        return None if problems or not self.is_fitted else self.what_saving_loses()
