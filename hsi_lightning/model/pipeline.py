"""Stages and a head, with the classes and the sensor that they were fitted to."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.cube_image import cube_image
from hsi_lightning.data.many import each_image
from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.features import Stage
from hsi_lightning.features.compose import Chain
from hsi_lightning.features.unit_range import UnitRange
from hsi_lightning.heads.head import Head, as_probabilities
from hsi_lightning.io.raster import Colour, Raster
from hsi_lightning.io.reading_options import BandAxis
from hsi_lightning.model.likeness import Familiar, check_likeness
from hsi_lightning.model.mapping import MapPart, Mapper, joined
from hsi_lightning.model.saving.file import write_model
from hsi_lightning.model.saving.recipes import describe
from hsi_lightning.model.saving.survival import what_saving_loses
from hsi_lightning.model.sensor import Sensor
from hsi_lightning.options import Positive, check
from hsi_lightning.tiling.executor import Executor
from hsi_lightning.tiling.windows import whole
from hsi_lightning.version import VERSION

FACTS = "facts"  # The classes and the sensor, as JSON in a state dict.
PROBE_SIDE = 12


class Pipeline(nn.Module):
    """All that a model does without a Trainer: it maps, and it saves itself."""

    def __init__(self, stages: Sequence[Stage], head: Head, method: str) -> None:
        super().__init__()
        self.method = method
        self.features = Chain([UnitRange(), *stages])
        self.head = head
        self.familiar = Familiar()
        self.trained_at: tuple[tuple[int, ...], Tensor] | None = None  # A shape, and flat indices.
        self.classes: list[LabelClass] = []
        self._sensor: Sensor | None = None
        self._executor = Executor()  # The fit's, which still has that scene's features.
        self._examples: Tensor | None = None  # Some training pixels' features, to try the head on.

    @property
    def is_fitted(self) -> bool:
        return self._sensor is not None

    @property
    def sensor(self) -> Sensor:
        if self._sensor is None:
            raise InputError("The model is not fitted yet. Call trainer.fit(model, data) first.")
        return self._sensor

    @property
    def scaling(self) -> UnitRange:
        first = self.features.stages[0]
        assert isinstance(first, UnitRange)
        return first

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

    def forward(self, cube: Tensor) -> Tensor:
        """Probabilities in the order of ``class_ids``; (H, W, B) -> (H, W, classes), NaN if invalid."""
        if cube.ndim != 3 or cube.shape[2] != self.sensor.band_count:
            raise InputError(
                f"The cube is {shape_text(cube.shape)}. It must be rows x columns x "
                f"{self.sensor.band_count} bands."
            )
        image = cube[..., self.sensor.indices].float()
        image = image.masked_fill(~image.isfinite().all(2, keepdim=True), torch.nan)
        mapper = Mapper(self.head, self._executor.apply(self.features, image), self.class_ids)
        valid, support = mapper.support(whole(image.shape))
        out = support.new_full((*valid.shape, len(self.classes)), torch.nan)
        return out.masked_scatter(valid[..., None], as_probabilities(support))

    def predict(
        self,
        scene: Any,
        *,
        band_axis: BandAxis | None = None,
        memory_gb: float | None = None,
        resample: bool = False,
    ) -> Any:
        """The (H, W) map of a scene, an array or a path: class ids, and 0 on invalid pixels.

        A list of images gives a list of maps. ``resample`` brings another sensor's bands to the model's.
        """
        return each_image(scene, lambda x: self.map(x, band_axis, memory_gb, resample).labels)

    def predict_proba(
        self,
        scene: Any,
        *,
        band_axis: BandAxis | None = None,
        memory_gb: float | None = None,
        resample: bool = False,
    ) -> Any:
        """(H, W, classes), in the order of ``class_ids``. NaN on invalid pixels."""
        return each_image(
            scene, lambda x: self.map(x, band_axis, memory_gb, resample, True).probabilities
        )

    def map(
        self,
        image: Any,
        band_axis: BandAxis | None = None,
        memory_gb: float | None = None,
        resample: bool = False,
        with_probabilities: bool = False,
    ) -> MapPart:
        """Every layer of one image's map."""
        cube = self.sensor.match(self.sensor.open(image), band_axis, resample=resample)
        return joined(self.mapper(cube, self._executor_for(memory_gb), with_probabilities).strips())

    def mapper(
        self,
        cube: Raster,
        executor: Executor,
        with_probabilities: bool = False,
        checks: bool = True,
    ) -> Mapper:
        """For a cube that ``sensor.match`` has passed. With ``checks``, it is compared with training."""
        bands = self.sensor.indices
        checked = (cube.parts or [cube]) if checks else []
        scores = [check_likeness(self.familiar, self.scaling, part, bands) for part in checked]
        self.eval()
        features = executor.apply(self.features, cube_image(cube, bands, self.scaling.low.device))
        return Mapper(self.head, features, self.class_ids, with_probabilities, scores)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, unless loading it would give another model."""
        facts = self._facts()
        if problem := self.what_saving_loses():
            raise InputError(f"The model cannot be saved. {problem}")
        state = {name: value for name, value in self.state_dict().items() if name != FACTS}
        write_model(Path(path).expanduser(), {"version": VERSION, **self.recipe(), **facts}, state)

    def recipe(self) -> dict[str, Any]:
        """The constructor's arguments, as plain data."""
        stages = [describe(stage) for stage in self.features.stages[1:]]
        return {"method": self.method, "features": stages, "head": describe(self.head)}

    def what_saving_loses(self) -> str | None:
        stages = self.features.stages
        for index, stage in enumerate(stages[1:], 1):
            if problem := what_saving_loses(stage, partial(self._try_stage, stages[:index])):
                return problem
        return what_saving_loses(self.head, self._try_head)

    def take_facts(self, facts: dict[str, Any]) -> None:
        self.classes = [
            LabelClass(c["id"], c["name"], tuple(c["colour"])) for c in facts["classes"]
        ]
        self._sensor = Sensor(**facts["sensor"])

    def _facts(self) -> dict[str, Any]:
        return {"classes": [asdict(c) for c in self.classes], "sensor": asdict(self.sensor)}

    def _executor_for(self, memory_gb: float | None) -> Executor:
        if memory_gb in (None, self._executor.budget.memory_gb):
            return self._executor
        return Executor(check("memory_gb", memory_gb, Positive))

    def _try_stage(self, earlier: Sequence[Stage], stage: Stage) -> Tensor:
        low, high = self.scaling.low, self.scaling.high
        generator = torch.Generator().manual_seed(0)
        noise = torch.rand(PROBE_SIDE, PROBE_SIDE, len(low), generator=generator).to(low.device)
        return Chain([*earlier, stage]).eval()(low + noise * (high - low))

    def _try_head(self, head: Head) -> Tensor:
        if self._examples is None:
            tile = self._try_stage((), self.features)
        else:
            tile = self._examples[None].to(self.scaling.low.device)
        return head.eval().forward_tile(tile, whole(tile.shape))

    def _save_to_state_dict(self, state: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        if self.is_fitted:
            text = bytearray(json.dumps(self._facts()).encode())
            state[prefix + FACTS] = torch.frombuffer(text, dtype=torch.uint8).to(
                self.scaling.low.device
            )

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        if prefix + FACTS in state:
            self.take_facts(json.loads(bytes(state.pop(prefix + FACTS).tolist())))
        super()._load_from_state_dict(state, prefix, *args)
