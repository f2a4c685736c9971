"""The guided filter (He, Sun and Tang 2013) with a one-channel guide."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hsi_lightning.ops.box import box_mean


def guided_filter(image: Tensor, guide: Tensor, radius: int | Sequence[int], eps: float) -> Tensor:
    """Smooth an image while keeping the edges of a guide (He, Sun and Tang 2013).

    With I the guide, p the image and means over a box: a = cov(I, p) / (var(I) + eps), b = mean(p) - a
    mean(I), and the result is mean(a) I + mean(b).

    Args:
        image: (H, W, C).
        guide: (H, W).
        radius: Of the box, or several. A larger one smooths farther.
        eps: Where the guide's variance is below this, its edges are smoothed over.

    Returns:
        (H, W, C), or the results of several radii side by side: (H, W, len(radius) * C).

    Example:
        >>> image = torch.rand(20, 30, 3)
        >>> hsi.ops.guided_filter(image, image[..., 0], radius=[2, 4], eps=0.01).shape
        torch.Size([20, 30, 6])
    """
    radii = list(radius) if isinstance(radius, Sequence) else [radius]
    if image.ndim != 3 or guide.shape != image.shape[:2]:
        raise ValueError(
            f"image must be (H, W, C) and guide (H, W), got {tuple(image.shape)} and "
            f"{tuple(guide.shape)}"
        )
    if not radii or min(radii) < 0 or eps < 0:
        raise ValueError(f"radius and eps must not be negative, got {radius} and {eps}")
    p, i = image.double(), guide.double()[..., None]
    moments = torch.cat([i, i * i, p, i * p], -1)
    widths = [1, 1, p.shape[2], p.shape[2]]
    filtered = []
    for r in radii:
        mean_i, corr_i, mean_p, corr_ip = box_mean(moments, r).split(widths, -1)
        var_i = corr_i - mean_i * mean_i
        cov_ip = corr_ip - mean_i * mean_p
        a = cov_ip / (var_i + eps)
        b = mean_p - a * mean_i
        mean_a, mean_b = box_mean(torch.cat([a, b], -1), r).chunk(2, -1)
        filtered.append(mean_a * i + mean_b)
    return torch.cat(filtered, -1).to(image.dtype)
