"""Edge-aware smoothing at several strengths: the spatial half of MNF-WLS."""

import math

import torch
from torch import Tensor

from hsi_lightning.errors import InputError
from hsi_lightning.features.stage import Stage
from hsi_lightning.images import Image, Window, grown, tile_side, windows, within
from hsi_lightning.ops.wls import neighbour_distances, wls_smooth
from hsi_lightning.options import Count, Positive, Several, checked
from hsi_lightning.progress import track

MIN_WEIGHT = 1e-6
HALO_PER_ROOT_STRENGTH = 4  # Influence fades over about sqrt(strength) pixels.
MAX_SAMPLED_EDGES = 2**21


class WLS(Stage):
    """Every channel smoothed once for each of ``strengths``, which is the λ of (I + λL) u = f.

    Neighbours weigh exp(-sharpness d² / median d²), where d is their distance in the first
    channels. ``guide_channels`` says how many: one number, or one for each strength.
    """

    shareable = costly = masks_invalid = True
    typical: Tensor  # The median d² for each strength.

    @checked
    def __init__(
        self,
        strengths: Several[Positive] = (30.0, 300.0, 3000.0),
        guide_channels: Several[Count] = (5,),
        sharpness: Positive = 1.0,
    ) -> None:
        super().__init__()
        if len(guide_channels) not in (1, len(strengths)):
            raise InputError(
                f"guide_channels={list(guide_channels)} needs one value, or one for each of the "
                f"{len(strengths)} strengths."
            )
        self.strengths, self.guide_channels, self.sharpness = strengths, guide_channels, sharpness
        self.guides = guide_channels * (len(strengths) // len(guide_channels))
        self.declare("typical")

    @property
    def halo(self) -> int:
        return math.ceil(HALO_PER_ROOT_STRENGTH * math.sqrt(max(self.strengths)))

    def fit(self, image: Image, train_labels: Tensor) -> None:
        medians = {count: _median_distance(image, count) for count in set(self.guides)}
        self.typical = torch.stack([medians[count] for count in self.guides])

    def forward(self, image: Tensor) -> Tensor:
        return self.forward_tile(image, (slice(0, image.shape[0]), slice(0, image.shape[1])))

    def forward_tile(self, tile: Tensor, core: Window) -> Tensor:
        smoothed = []
        for index, strength in enumerate(track(self.strengths, "Smoothing")):
            distances = neighbour_distances(tile[..., : self.guides[index]]) / self.typical[index]
            # An edge to an invalid pixel, or out of the image, is NaN and gets no weight.
            weights = ((-self.sharpness * distances).exp() + MIN_WEIGHT).nan_to_num()
            smoothed.append(wls_smooth(tile.nan_to_num(), weights, strength)[core])
        return torch.cat(smoothed, 2)

    def floats_per_pixel(self, inputs: int, outputs: int) -> int:
        return 450 + 14 * inputs + outputs


def _median_distance(image: Image, channels: int) -> Tensor:
    """Over evenly spaced rows. Equal neighbours, as in a resampled image, do not count."""
    step = -(-4 * image.shape[0] * image.shape[1] // MAX_SAMPLED_EDGES)
    found = []
    for window in windows(image.shape, tile_side(image)):
        outer = grown(window, 1, image.shape)
        distances = neighbour_distances(image[outer][..., :channels])[within(window, outer)]
        distances = distances[-window[0].start % step :: step]
        found.append(distances[distances > 0])
    return torch.cat(found).median().nan_to_num(1.0)
