"""Notices a cube that is unlike the one that a model was trained on."""

import logging

import torch

from hsi_lightning.data.scene import CubeImage
from hsi_lightning.features.scaling import UnitRange
from hsi_lightning.tiling.image import only_valid

log = logging.getLogger(__name__)


def warn_of_other_units(scaling: UnitRange, image: CubeImage) -> None:
    """The training scene's scaling is reused, so other units would give nonsense in silence."""
    rows = [image.shape[0] * part // 6 for part in range(1, 6)]
    pixels = only_valid(torch.stack([image[row] for row in rows]))
    if len(pixels) and (share := scaling.share_outside(pixels)) > 0.5:
        log.warning(
            f"{share:.0%} of the values in {image.cube.name} ({pixels.min():g} to {pixels.max():g}) "
            f"lie outside the training scene's ({scaling.low.min():g} to {scaling.high.max():g}), "
            "so the map is unreliable. Are both in the same units?"
        )
