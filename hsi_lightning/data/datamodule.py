"""The LightningDataModule: one scene and one split, served as pixels, patches and tiles."""

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.patches import Patches, PatchLoader
from hsi_lightning.data.scene import CubeImage, Scene
from hsi_lightning.data.splits import Split
from hsi_lightning.data.splitters import Splitter
from hsi_lightning.errors import InputError, listed
from hsi_lightning.images import Image, labelled_pixels, thinned

MAX_VALUES = 2**26  # Of training features in memory: 280,000 pixels of 240 channels.


class SceneDataModule(LightningDataModule):
    """Everything served for fitting comes from ``train_labels``; test labels never leave ``split``."""

    def __init__(self, scene: Scene, splitter: Splitter, seed: int = 0) -> None:
        super().__init__()
        self.scene, self.seed = scene, seed
        present = scene.classes
        if len(present) == 1 and scene.annotation:
            raise InputError(
                f"{listed(scene.annotation.files) or 'The label array'} has one class only, "
                f"{present[0].name} (id {present[0].id}). Label at least two."
            )
        self.split: Split = splitter(
            scene.usable_labels(scene.survey.valid), np.random.default_rng(seed)
        )
        self.train_labels = torch.from_numpy(self.split.train)
        trained = set(self.split.train[self.split.train > 0].tolist())
        self.classes: list[LabelClass] = [c for c in present if c.id in trained]
        if len(self.classes) < 2:
            raise InputError(
                f"The split leaves training pixels in {listed(c.name for c in self.classes) or 'no class'} "
                "only. Label more valid pixels of two classes or more, or use split=all."
            )

    def cube(self, device: torch.device) -> CubeImage:
        """The usable bands, read by tile."""
        return CubeImage(self.scene.cube, self.scene.survey.bands, device)

    def pixels(self, features: Image) -> tuple[Tensor, Tensor]:
        """The training pixels' features (N, C), and their indices (N,) into ``classes``."""
        self._served = thinned(self.train_labels, MAX_VALUES // features.shape[2])
        if (count := int(self._served.count_nonzero())) < self.train_labels.count_nonzero():
            self.scene.tell(f"The head is fitted on an even sample of {count:,} training pixels.")
        self._x, self._y = labelled_pixels(features, self._served)
        return self._x, self._y

    def serve_patches(
        self, features: Image, size: int, channels: int, batch_size: int, validation: float
    ) -> None:
        """Prepare the loaders, after ``pixels``. A share of each class is held back to validate."""
        self._patches = Patches(features, self._served > 0, size, channels)
        self._batch_size = batch_size
        y = self._y.cpu()
        order = torch.randperm(len(y), generator=torch.Generator().manual_seed(self.seed))
        members = [order[y[order] == index] for index in range(len(self.classes))]
        cuts = [min(round(validation * len(m)), len(m) - 1) for m in members]
        self._held = torch.cat([m[:cut] for m, cut in zip(members, cuts, strict=True)])
        self._kept = torch.cat([m[cut:] for m, cut in zip(members, cuts, strict=True)])

    def epoch_seed(self) -> int:
        """Depends on the seed and the epoch alone, so that a resumed run repeats an unbroken one."""
        epoch = self.trainer.current_epoch if self.trainer else 0
        return int(np.random.SeedSequence([self.seed, epoch]).generate_state(1)[0])

    def train_dataloader(self) -> PatchLoader:
        share = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return self._loader(self._kept, *share)

    def val_dataloader(self) -> PatchLoader | list[PatchLoader]:
        return self._loader(self._held) if len(self._held) else []

    def _loader(self, samples: Tensor, rank: int = 0, processes: int = 1) -> PatchLoader:
        return PatchLoader(
            self._patches,
            self._x,
            self._y,
            samples,
            self._batch_size,
            self.epoch_seed,
            rank,
            processes,
        )
