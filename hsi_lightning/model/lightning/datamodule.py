"""The LightningDataModule: one scene and one split."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from hsi_lightning.data.classes import LabelClass, classes_of
from hsi_lightning.data.many import as_scene
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splits.choices import draw_split, make_splitter
from hsi_lightning.data.splits.split import Split
from hsi_lightning.errors import InputError, described, listed, shape_text
from hsi_lightning.io.labels.common import Labels
from hsi_lightning.model.lightning.loaders import PixelLoader, StripLoader
from hsi_lightning.ops.sampling import stratified
from hsi_lightning.options import Count, Positive, Seed, Share, check
from hsi_lightning.tiling.budget import DEFAULT_MEMORY_GB
from hsi_lightning.tiling.executor import Executor

DEFAULTS = {"batch_size": 64, "validation": 0.0, "pixels_per_epoch": 2**31}


class SceneDataModule(LightningDataModule):
    """Serves a split's training pixels in batches, and the scene in strips to test and to map.

    ``split`` is what ``hsi.split`` returns, or its arguments as a mapping; without it every label
    trains. ``seed`` defaults to the split's, and ``batch_size`` and ``validation`` to the head's.
    Test labels go to ``test_dataloader`` alone.
    """

    def __init__(
        self,
        scene: Any,
        split: Split | Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
        batch_size: int | None = None,
        validation: float | None = None,
        memory_gb: float = DEFAULT_MEMORY_GB,
    ) -> None:
        super().__init__()
        self.scene = replace(as_scene(scene))
        self.split = _settled(self.scene, split, check("seed", seed, Seed | None))
        self.seed = self.split.seed
        self.batch_size = check("batch_size", batch_size, Count | None)
        self.validation = check("validation", validation, Share | None)
        self.executor = Executor(check("memory_gb", memory_gb, Positive))
        # Among many images, those with no training label have no part in the model.
        self.training, labels = self.scene.holding(self.split.train)
        self.train_labels = torch.from_numpy(labels)

    def training_classes(self) -> list[LabelClass]:
        """The classes that the split trains, of which there must be two."""
        scene, present = self.training, self.training.classes
        if len(present) == 1 and scene.annotation:
            raise InputError(
                f"{listed(scene.annotation.files) or 'The label array'} has one class only, "
                f"{present[0].name} (id {present[0].id}). Label at least two."
            )
        known = {c.id: c for c in present}
        classes = [known.get(c.id, c) for c in classes_of(Labels(self.split.train))]
        if len(classes) < 2:
            raise InputError(
                f"The split leaves training pixels in {listed(c.name for c in classes) or 'no class'} "
                "only. Label more valid pixels of two classes or more, or use split=all."
            )
        return classes

    def divided(self) -> tuple[Tensor, Tensor]:
        """Flat indices of the pixels that an epoch serves, and of those held back to validate."""
        labels = self.train_labels.numpy()
        pixels = np.flatnonzero(labels)
        _, y, sizes = np.unique(labels.flat[pixels], return_inverse=True, return_counts=True)
        order = torch.randperm(len(y), generator=torch.Generator().manual_seed(self.seed)).numpy()
        order = order[y[order].argsort(stable=True)]
        place_in_class = np.arange(len(y)) - np.repeat(sizes.cumsum() - sizes, sizes)
        quotas = np.minimum((self._setting("validation") * sizes).round(), sizes - 1)
        is_held = place_in_class < np.repeat(quotas, sizes)
        kept, limit = order[~is_held], self._setting("pixels_per_epoch")
        if len(kept) > limit:
            kept = kept[stratified(torch.from_numpy(y[kept]), limit).numpy()]
        return torch.from_numpy(pixels[kept]), torch.from_numpy(pixels[order[is_held]])

    def epoch_seed(self) -> int:
        """Depends on the seed and the epoch alone, so that a resumed run repeats an unbroken one."""
        epoch = self.trainer.current_epoch if self.trainer else 0
        return int(np.random.SeedSequence([self.seed, epoch]).generate_state(1)[0])

    def train_dataloader(self) -> PixelLoader:
        return self._loader(self.divided()[0], *self._share())

    def val_dataloader(self) -> PixelLoader | list[PixelLoader]:
        served, held = self.divided()
        if len(held):
            return self._loader(held)
        if self.trainer is None or self.trainer.state.fn == "fit":
            return []
        self.scene.tell(
            "No pixels are held back to validate, so the validation scores are of training pixels. "
            "Pass validation=0.1 to the SceneDataModule."
        )
        return self._loader(served)

    def test_dataloader(self) -> StripLoader:
        if self.split.folds is not None:
            raise InputError(
                "A cross-validation is tested fold by fold: use each of split.rounds()."
            )
        if not self.split.test.any():
            raise InputError("The split has no test pixels. Give one from hsi.split(scene, ...).")
        return StripLoader(torch.from_numpy(self.split.test), *self._share())

    def predict_dataloader(self) -> StripLoader:
        return StripLoader(torch.zeros(self.split.test.shape, dtype=torch.int32), *self._share())

    def _loader(self, pixels: Tensor, part: int = 0, parts: int = 1) -> PixelLoader:
        size = self._setting("batch_size")
        return PixelLoader(pixels, self.train_labels, size, self.epoch_seed, part, parts)

    def _setting(self, name: str) -> Any:
        """As Lightning has it for the batch size: the DataModule's, or else the model's."""
        if (own := getattr(self, name, None)) is not None:
            return own
        model = self.trainer.lightning_module if self.trainer else None
        return getattr(model, name, DEFAULTS[name])

    def _share(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)


def _settled(scene: Scene, split: Any, seed: int | None) -> Split:
    """``split`` drawn if need be, and without its invalid pixels."""
    if split is None and scene.labels is None:
        blank = np.zeros(scene.cube.shape[:2], np.int32)
        return Split(blank, blank, seed or 0)
    if split is None or isinstance(split, Mapping):
        options: dict[str, Any] = dict(split or {"name": "all"})
        drawn = options.pop("seed", seed or 0)
        split = draw_split(scene, make_splitter(scene, options), drawn)
    elif not isinstance(split, Split):
        raise InputError(f"split is {described(split)}. Give what hsi.split(scene, ...) returns.")
    elif split.train.shape != scene.cube.shape[:2]:
        raise InputError(
            f"The split is {shape_text(split.train.shape)}, but {scene.cube.name} is "
            f"{shape_text(scene.cube.shape[:2])}. Draw the split from this scene."
        )
    else:
        valid = scene.survey.valid
        train, test = (scene.usable_labels(valid, side) for side in (split.train, split.test))
        split = replace(split, train=train, test=test)
    return split if seed is None else replace(split, seed=seed)
