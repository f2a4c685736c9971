"""The guided filter (He, Sun and Tang 2013) with a one-channel guide."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hsi_lightning.ops import fused
from hsi_lightning.ops.box import box_mean


def guided_filter(image: Tensor, guide: Tensor, radius: int | Sequence[int], eps: float) -> Tensor:
    """Smooth ``image`` (H, W, C) while keeping the edges of ``guide`` (H, W).

    The results for several radii are concatenated: (H, W, len(radius) * C).
    """
    radii = list(radius) if isinstance(radius, Sequence) else [radius]
    if fused.accepts(image, guide):
        from hsi_lightning.ops.fused.guided import fused_guided_filter

        return fused_guided_filter(image, guide, radii, eps)
    p, i = image.double(), guide.double()[..., None]
    channels = p.shape[2]
    moments = torch.cat([i, i * i, p, i * p], -1)
    filtered = []
    for r in radii:
        mean_i, mean_ii, mean_p, mean_ip = box_mean(moments, r).split(
            [1, 1, channels, channels], -1
        )
        a = (mean_ip - mean_i * mean_p) / (mean_ii - mean_i * mean_i + eps)
        mean_a, mean_b = box_mean(torch.cat([a, mean_p - a * mean_i], -1), r).chunk(2, -1)
        filtered.append(mean_a * i + mean_b)
    return torch.cat(filtered, -1).to(image.dtype)
