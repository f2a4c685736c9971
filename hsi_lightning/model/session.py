"""A scene, and the work on it that needs no labels."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from hsi_lightning.data.many import as_scene, each_image
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splits.split import Split
from hsi_lightning.errors import InputError
from hsi_lightning.model.hardware import default_device
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.lightning.datamodule import SceneDataModule
from hsi_lightning.model.lightning.trainer import run_trainer
from hsi_lightning.model.mapping import Mapper, joined
from hsi_lightning.options import Positive, Seed, check
from hsi_lightning.tiling.budget import DEFAULT_MEMORY_GB
from hsi_lightning.tiling.executor import Executor


class Session:
    """Fits models to a scene, an array, a path or a list of those, and maps it.

    Every command takes this path. Results are kept under their contents, so editing the cube or a model
    never gives a stale map. Without ``share``, nothing is kept from one fit to the next.
    """

    def __init__(
        self,
        scene: Any,
        *,
        device: str | torch.device | None = None,
        memory_gb: float = DEFAULT_MEMORY_GB,
        share: bool = True,
    ) -> None:
        self.scene: Scene = as_scene(scene)
        self.device = default_device(device)
        self.executor = Executor(check("memory_gb", memory_gb, Positive), share)

    def fit(
        self,
        labels: Any = None,
        *,
        method: str = "mpri",
        features: Any = None,
        head: Any = None,
        seed: int = 0,
        trainer: Mapping[str, Any] | None = None,
    ) -> Classifier:
        """Train on ``labels``, or on all of the scene's. The arguments are those of ``hsi.fit``."""
        for key in {"accelerator", "devices", "strategy"}.intersection(trainer or ()):
            raise InputError(
                f"trainer.{key} cannot be used here. Choose one device with device=, or fit "
                "hsi.Classifier with a Trainer of your own."
            )
        model = Classifier.from_method(method, features, head)
        scene = as_scene(self.scene, labels)
        scene.require_labels()
        data = SceneDataModule(scene, seed=check("seed", seed, Seed))
        return self._train(model, data, trainer or {}, None)

    def train(
        self,
        model: Classifier,
        split: Split,
        trainer: Mapping[str, Any] | None = None,
        resume: Path | None = None,
    ) -> Classifier:
        """Fit ``model`` to a split's training pixels, going on from the checkpoint ``resume``."""
        return self._train(model, SceneDataModule(self.scene, split), trainer or {}, resume)

    def predict(self, model: Classifier) -> Any:
        """The scene's (H, W) map: class ids, and 0 on invalid pixels. Many images give a list."""
        return each_image(self.scene, lambda x: joined(self.mapper(model, x).strips()).labels)

    def predict_proba(self, model: Classifier) -> Any:
        """(H, W, classes), in the order of ``model.class_ids``. NaN on invalid pixels."""
        return each_image(
            self.scene, lambda x: joined(self.mapper(model, x, True).strips()).probabilities
        )

    def mapper(
        self,
        model: Classifier,
        image: Scene | None = None,
        with_probabilities: bool = False,
        checks: bool = True,
    ) -> Mapper:
        """Maps the scene, or another ``image``, strip by strip."""
        cube = model.sensor.match((image or self.scene).cube)
        return model.to(self.device).mapper(cube, self.executor, with_probabilities, checks)

    def _train(
        self,
        model: Classifier,
        data: SceneDataModule,
        trainer: Mapping[str, Any],
        resume: Path | None,
    ) -> Classifier:
        data.executor = self.executor
        if not self.scene.cube.axes_known:  # The labels have told which axis holds the bands.
            self.scene.cube = data.scene.cube
        devices = 1 if self.device.type == "cpu" else [self.device.index or 0]
        placed = {"accelerator": self.device.type, "devices": devices}
        run_trainer(model, data, {**placed, **trainer}, resume)
        return model.to(self.device)
