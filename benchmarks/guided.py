"""MGFEC's twelve guided maps, at Pavia University's size."""

import numpy as np
import torch

from benchmarks import scenes
from benchmarks.timing import DEVICE, seconds
from hsi_lightning import ops

RADII, EPS, REPEATS = (2, 4, 6, 8), 1e-4, 30


def _planes() -> np.ndarray:
    bands = scenes.indian_pines(*scenes.PAVIA_SIZE)[0][..., [20, 60, 120]].astype("f4")
    return np.ascontiguousarray(
        ((bands - bands.mean((0, 1))) / bands.std((0, 1))).transpose(2, 0, 1)
    )


def ours() -> tuple[float, str]:
    image = torch.tensor(_planes(), device=DEVICE).permute(1, 2, 0).contiguous()
    return seconds(lambda: ops.guided_filter(image, image[..., 0], RADII, EPS), REPEATS), ""


def opencv() -> tuple[float, str]:
    import cv2

    planes = _planes()
    image = np.dstack(planes)  # All three channels in one call is its fastest way.

    def work() -> list[np.ndarray]:
        return [cv2.ximgproc.guidedFilter(planes[0], image, radius, EPS) for radius in RADII]

    return seconds(work, REPEATS), ""


def kornia() -> tuple[float, str]:
    from kornia.filters import guided_blur

    image = torch.tensor(_planes(), device=DEVICE)[None]

    def work() -> list[torch.Tensor]:
        return [guided_blur(image[:, :1], image, 2 * radius + 1, EPS) for radius in RADII]

    return seconds(work, REPEATS), ""
