"""Fits the stages and then the head, and gathers what the training loop will read."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from hsi_lightning.data.splits.groups import groups_of
from hsi_lightning.features import Stage
from hsi_lightning.fitted import solving
from hsi_lightning.heads import Head, TrainingSet
from hsi_lightning.heads.descent import Descent
from hsi_lightning.model.lightning.datamodule import SceneDataModule
from hsi_lightning.ops.precision import inference
from hsi_lightning.tiling.image import Image, Mask
from hsi_lightning.tiling.patches import Patches
from hsi_lightning.tiling.pixels import pixels_at, sample_pixels, thinned

MAX_VALUES = 2**26  # Of training features in memory: 280,000 pixels of 240 channels.


class Samples:
    """The features at the pixels of an (H, W) mask, read once."""

    def __init__(self, features: Image, mask: Mask) -> None:
        self.x = pixels_at(features, mask)
        self._features, self._mask = features, mask
        self._pixels = torch.as_tensor(np.flatnonzero(mask), device=features.device)
        self._patches: Patches | None = None

    def at(self, pixels: Tensor) -> Tensor:
        """Flat pixel indices (N,) -> (N, C)."""
        return self.x[torch.searchsorted(self._pixels, pixels.to(self._pixels.device))]

    def patches_at(self, pixels: Tensor, descent: Descent) -> Tensor:
        size, channels = descent.patch_size, descent.patch_channels
        if not channels:
            return self.x.new_empty(len(pixels), 0, size, size)
        if self._patches is None:
            self._patches = Patches(self._features, self._mask, size, channels)
        return self._patches[pixels]


def looped_pixels(data: SceneDataModule) -> Mask:
    """The (H, W) mask of the pixels that the loaders serve."""
    mask = np.zeros(data.train_labels.shape, bool)
    mask.flat[torch.cat(data.divided()).numpy()] = True
    return mask


def fit_parts(stage: Stage, head: Head, cube: Image, data: SceneDataModule) -> Samples:
    """Pixels that are held back to validate reach neither the stage nor the head."""
    labels = data.train_labels.clone()
    labels.view(-1)[data.divided()[1]] = 0
    features = data.executor.fit(stage, cube, labels.to(cube.device))

    used = thinned(labels, MAX_VALUES // features.shape[2]).flatten()
    pixels = used.nonzero()[:, 0]
    if len(pixels) < labels.count_nonzero():
        data.scene.tell(f"The head is fitted on an even sample of {len(pixels):,} training pixels.")
    samples = Samples(features, looped_pixels(data) | (used > 0).view(labels.shape).numpy())
    y = used[pixels].unique(return_inverse=True)[1].to(cube.device)
    sample = partial(sample_pixels, features)

    def groups() -> Tensor:
        numbers = groups_of(labels.numpy(), data.training.polygons)
        return torch.from_numpy(numbers).flatten()[pixels].to(cube.device, torch.int64)

    training = TrainingSet(
        samples.at(pixels), y, stage.centre_channels, sample, groups, stage.views
    )
    with inference(), solving(head):
        head.train().fit_training_set(training)
    head.eval()
    data.executor.cache.end_fit()
    data.scene.tell(*stage.cautions(), *head.cautions())
    return samples
