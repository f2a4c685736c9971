"""Stages that rescale channels."""

from typing import Annotated, Literal

import torch
from pydantic import Field
from torch import Tensor

from hsi_lightning.features.stage import Stage
from hsi_lightning.ops.moments import standard_scale
from hsi_lightning.options import checked
from hsi_lightning.tiling.image import Image
from hsi_lightning.tiling.pixels import pixels_at, sample_pixels, thinned

MAX_PIXELS = 100_000
RARE_VALUES = 40  # This many values of a band, or RARE_SHARE of them, can be faults.
RARE_SHARE = 5e-4
FENCE = 2.0  # A fault lies this many times the band's usual range beyond that range.


class UnitRange(Stage):
    """Scales the cube to [0, 1] with one minimum and one maximum. Every model starts with it.

    Counts and reflectance then look the same. Each band is first clipped to its own extremes, not
    counting a few values that lie far from all others, such as saturated detectors give.
    """

    shareable = keeps_bands = cheap_per_pixel = True
    low: Tensor
    high: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("low", "high")

    def fit(self, image: Image, train_labels: Tensor) -> None:
        sample = sample_pixels(image).T.contiguous()
        pixels = sample.shape[1]
        rare = 1 + min(max(RARE_VALUES, int(RARE_SHARE * pixels)), pixels // 20)
        top, bottom = sample.topk(rare).values, sample.topk(rare, largest=False).values
        usual = top[:, -1:] - bottom[:, -1:]
        reach = torch.where(usual > 0, FENCE * usual, torch.inf)
        self.high = top.masked_fill(top > top[:, -1:] + reach, -torch.inf).amax(1)
        self.low = bottom.masked_fill(bottom < bottom[:, -1:] - reach, torch.inf).amin(1)

    def forward(self, image: Tensor) -> Tensor:
        low, high = self.low.min(), self.high.max()
        return image.clamp(self.low, self.high).sub_(low).div_((high - low).clamp(min=1e-30))

    def share_outside(self, pixels: Tensor) -> float:
        """How many values of (N, C) ``pixels`` would be clipped."""
        return float(((pixels < self.low) | (pixels > self.high)).float().mean())


class Standardise(Stage):
    """Centres each channel and divides by its standard deviation to the ``power``.

    Below 1, channels that vary more keep more weight. The mean variance comes out as 1. Statistics
    ``over`` the training pixels need no other pixel's features.
    """

    keeps_bands = cheap_per_pixel = True
    mean: Tensor
    scale: Tensor

    @checked
    def __init__(
        self,
        power: Annotated[float, Field(ge=0, le=1)] = 1.0,
        over: Literal["training", "image"] = "training",
    ) -> None:
        super().__init__()
        self.power, self.over = power, over
        self.shareable = over == "image" and type(self).fit is Standardise.fit
        self.declare("mean", "scale")

    def fit(self, image: Image, train_labels: Tensor) -> None:
        if self.over == "image":
            x = sample_pixels(image, MAX_PIXELS)
        else:
            x = pixels_at(image, thinned(train_labels, MAX_PIXELS) > 0)
        self.mean, scale = standard_scale(x)
        scale = torch.where(scale > 0, scale**self.power, 0)
        variance = (x.var(0, correction=0) * scale.square()).mean()
        self.scale = scale * variance.clamp(min=1e-30).rsqrt()

    def forward(self, image: Tensor) -> Tensor:
        return (image - self.mean).mul_(self.scale)
