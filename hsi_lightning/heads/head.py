"""The interface that all heads share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from torch import Tensor

from hsi_lightning.fitted import Fitted
from hsi_lightning.heads.descent import Descent
from hsi_lightning.tiling.image import only_valid
from hsi_lightning.tiling.windows import Window


@dataclass(frozen=True)
class TrainingSet:
    """All that a head may learn from."""

    x: Tensor  # (N, C): the training pixels' features.
    y: Tensor  # (N,): their class indices. Every index from 0 up occurs.
    centre_channels: int  # How many of the last channels are read at a patch's centre only.
    sample: Callable[[int], Tensor]  # The features of about that many pixels of the whole scene.
    groups: Callable[[], Tensor] | None = None  # (N,): each pixel's polygon, or clump of labels.
    views: Mapping[str, slice] = field(default_factory=dict)  # As ``Stage.views`` has them.


class Dispute(NamedTuple):
    """A group of training pixels that the other groups put in another class."""

    group: int
    rival: int  # That class's index.
    probability: float


class Head(Fitted):
    """Subclasses write ``fit`` and ``forward``."""

    unlabelled_pixels = 0  # How many of the scene's pixels ``refine`` wants to see.
    is_calibrated = False  # The support is a probability that has been checked on held-out labels.

    @property
    def halo(self) -> int:
        return 0

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Learn from features (N, C) and class indices (N,). Every index from 0 up occurs."""
        raise NotImplementedError

    def refine(self, x: Tensor, y: Tensor, unlabelled: Tensor) -> None:
        """After ``fit``, learn from the features of pixels that have no label."""

    def fit_training_set(self, training: TrainingSet) -> None:
        """What a model calls. Override it to learn from more than ``fit`` and ``refine`` are given."""
        self.fit(training.x, training.y)
        if self.unlabelled_pixels:
            self.refine(training.x, training.y, training.sample(self.unlabelled_pixels))

    def gradient_descent(self) -> Descent | None:
        """How Lightning's loop goes on to train the head. None if fitting has finished it."""
        return None

    def forward(self, x: Tensor) -> Tensor:
        """Support for each class, from 0 to 1; (N, C) -> (N, classes)."""
        raise NotImplementedError

    def forward_tile(self, tile: Tensor, core: Window) -> Tensor:
        """Support at the valid pixels of ``tile[core]``, in row order; -> (N, classes)."""
        return self.forward(only_valid(tile[core]))

    def choices(self) -> dict[str, float]:
        """The settings that ``fit`` ended up with."""
        return {}

    def explanation(self) -> list[str]:
        """What ``fit`` chose, in plain sentences for the report."""
        return []

    def disputes(self) -> list[Dispute]:
        """The surest first."""
        return []

    def cautions(self) -> list[str]:
        """What the user should be told about the fit."""
        return []


def as_probabilities(support: Tensor) -> Tensor:
    """Each row scaled to a sum of 1. A pixel with no support at all gets equal shares."""
    support = support.float().clamp(min=1e-30)
    return support / support.sum(-1, keepdim=True)
