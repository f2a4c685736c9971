"""What a feature stage is."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from hsi_lightning.errors import InputError, described
from hsi_lightning.features.exhibits import Exhibit
from hsi_lightning.fitted import Fitted
from hsi_lightning.tiling.image import Image
from hsi_lightning.tiling.windows import Window

# What a class says of a method does not hold for a subclass that replaces the method.
CLAIMS = {
    "shareable": "fit",
    "cheap_per_pixel": "forward",
    "count_channels": "forward",
    "pieces": "forward",
}


class Stage(Fitted):
    """Turns an (H, W, C) image into another. Subclasses write ``forward``, and ``fit`` if they learn.

    ``forward`` gets one tile with ``halo`` pixels around it, and must not change it in place.
    Invalid pixels are filled from the nearest valid one before, and are NaN again after.
    Both methods run in eval mode, without gradients.
    """

    shareable = False  # ``fit`` needs neither labels nor random numbers, so it is given no labels.
    costly = False  # Worth writing to disk, however wide, rather than computing twice.
    cheap_per_pixel = False  # ``forward`` takes each pixel alone, for about the cost of a copy.
    masks_invalid = False  # ``forward`` wants invalid pixels as NaN, unfilled.
    keeps_bands = False  # Each channel out is still the same band.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for claim, method in CLAIMS.items():
            claimant = next(base for base in cls.__mro__ if claim in vars(base))
            if getattr(claimant, method, None) not in (None, getattr(cls, method)):
                setattr(cls, claim, getattr(Stage, claim))

    @property
    def halo(self) -> int:
        """How far, in pixels, the result at a pixel depends on others."""
        return 0

    @property
    def centre_channels(self) -> int:
        """How many of the last channels a patch head should read at the centre pixel only."""
        return 0

    @property
    def views(self) -> dict[str, slice]:
        """Runs of the channels out that each show the scene in one way, for a head to weigh."""
        return {}

    def fit(self, image: Image, train_labels: Tensor) -> None:
        """Learn from ``image`` and an (H, W) map of training labels, which is 0 elsewhere."""

    def forward(self, image: Tensor) -> Tensor:
        raise NotImplementedError

    def forward_tile(self, tile: Tensor, core: Window) -> Tensor:
        """The result for ``tile[core]``. Override it to spend less on the halo."""
        return self.forward(tile)[core]

    def count_channels(self, inputs: int) -> int | None:
        """The number of channels out. If None, ``forward`` is tried on a few pixels."""
        return None

    def pieces(self) -> Sequence["Stage"]:
        """Fitted stages whose results, side by side, are this one's. Each gets tiles of its own."""
        return ()

    def floats_per_pixel(self, inputs: int, outputs: int) -> int:
        """Working memory, from which the tile size follows."""
        return 4 * (inputs + outputs)

    def exhibits(self) -> list[Exhibit]:
        """What ``fit`` learned, for the report."""
        return []

    def cautions(self) -> list[str]:
        """What the user should be told about the fit."""
        return []


def not_a_stage(name: str, value: object) -> InputError:
    if isinstance(value, type) and issubclass(value, Stage):
        return InputError(f"{name} is the class {value.__name__}. Give one: {value.__name__}(...).")
    return InputError(
        f"{name} is {described(value)}, which is not a Stage. Subclass hsi_lightning.features.Stage, "
        "and call it from there on (H, W, C) tiles."
    )
