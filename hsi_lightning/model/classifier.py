"""The one LightningModule: feature stages and a head."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from hsi_lightning.data.bands import BandAxis
from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.patches import Batch
from hsi_lightning.data.reading import as_cube
from hsi_lightning.data.scene import CubeImage, Scene
from hsi_lightning.features import Stage
from hsi_lightning.features.compose import Chain
from hsi_lightning.features.scaling import UnitRange
from hsi_lightning.features.workspace import DEFAULT_MEMORY_GB, Workspace
from hsi_lightning.heads import CNN, Head
from hsi_lightning.images import only_valid
from hsi_lightning.io.damage import reading
from hsi_lightning.io.raster import Array, Colour, Raster
from hsi_lightning.model.building import build, describe
from hsi_lightning.model.file import read_model, write_model
from hsi_lightning.model.prediction import MapPart, map_strips, whole_map
from hsi_lightning.model.sensor import Sensor
from hsi_lightning.version import VERSION

log = logging.getLogger(__name__)


class Classifier(LightningModule):
    """Made by ``hsi_lightning.fit`` and ``hsi_lightning.load``."""

    def __init__(
        self,
        method: str,
        stages: Sequence[Stage],
        head: Head,
        classes: Sequence[LabelClass],
        sensor: Sensor,
    ) -> None:
        super().__init__()
        self.method, self.classes, self.sensor = method, list(classes), sensor
        self.features = Chain([UnitRange(), *stages])
        self.head = head

    @property
    def halo(self) -> int:
        """How far, in pixels, a prediction can depend on other pixels."""
        return self.features.halo + self.head.halo

    @property
    def class_ids(self) -> list[int]:
        return [c.id for c in self.classes]

    @property
    def legend(self) -> dict[int, tuple[str, Colour]]:
        return {c.id: (c.name, c.colour) for c in self.classes}

    def predict(
        self, scene: Any, *, band_axis: BandAxis | None = None, memory_gb: float = DEFAULT_MEMORY_GB
    ) -> Array:
        """The (H, W) map of a scene, an array or a path: class ids, and 0 on invalid pixels."""
        cube = self.sensor.match(
            scene.cube if isinstance(scene, Scene) else as_cube(scene), band_axis
        )
        return whole_map(self.map_strips(cube, memory_gb))

    def map_strips(self, cube: Raster, memory_gb: float) -> Iterator[MapPart]:
        """The map of a cube that ``sensor.match`` has passed."""
        image = CubeImage(cube, self.sensor.indices, self.device)
        self._check_units(image)
        self.eval()
        with torch.no_grad():
            features = self.features.apply_to(image, Workspace(memory_gb))
        return map_strips(self.head, features, self.class_ids)

    def save(self, path: str | os.PathLike[str]) -> None:
        description = {
            "version": VERSION,
            "method": self.method,
            "features": [describe(stage) for stage in self.features.stages[1:]],
            "head": describe(self.head),
            "classes": [asdict(c) for c in self.classes],
            "sensor": asdict(self.sensor),
        }
        write_model(Path(path), description, self.state_dict())

    @classmethod
    def from_file(cls, path: Path, trust: bool) -> Self:
        saved, state = read_model(path)
        with reading(path):
            model = cls(
                saved["method"],
                [build(stage, Stage, f"{path}: features", trust) for stage in saved["features"]],
                build(saved["head"], Head, f"{path}: head", trust),
                [LabelClass(c["id"], c["name"], tuple(c["colour"])) for c in saved["classes"]],
                Sensor(**saved["sensor"]),
            )
            model.load_state_dict(state)
        return model.eval()

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        return self._step(batch, "train")

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        self._step(batch, "validation")

    def configure_optimizers(self) -> Any:
        assert isinstance(self.head, CNN)
        return self.head.optimisation(int(self.trainer.estimated_stepping_batches))

    def _step(self, batch: Batch, phase: str) -> Tensor:
        assert isinstance(self.head, CNN)
        patches, x, y = batch
        logits = self.head.logits(patches, x)
        loss = self.head.loss(logits, y)
        values = {
            f"{phase}/loss": loss,
            f"{phase}/accuracy": (logits.argmax(1) == y).float().mean(),
        }
        self.log_dict(values, on_step=False, on_epoch=True, batch_size=len(y), sync_dist=True)
        return loss

    def _check_units(self, image: CubeImage) -> None:
        """The training scene's scaling is reused, so other units would give nonsense in silence."""
        scaling = self.features.stages[0]
        assert isinstance(scaling, UnitRange)
        rows = [image.shape[0] * part // 6 for part in range(1, 6)]
        pixels = only_valid(torch.cat([image[row : row + 1, :] for row in rows]))
        if len(pixels) and (share := scaling.share_outside(pixels)) > 0.5:
            log.warning(
                f"{share:.0%} of the values in {image.cube.name} ({pixels.min():g} to {pixels.max():g}) "
                f"lie outside the training scene's ({scaling.low.min():g} to {scaling.high.max():g}), "
                "so the map is unreliable. Are both in the same units?"
            )
