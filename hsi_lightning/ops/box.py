"""The box filter."""

import torch
from torch import Tensor

from hsi_lightning.ops.padding import symmetric_indices


def box_mean(image: Tensor, radius: int) -> Tensor:
    """Mean over a square window of side ``2 * radius + 1``; (H, W, C) -> (H, W, C).

    Differences of running sums, so the cost does not depend on the radius.
    """
    side, sums = 2 * radius + 1, image
    for dim in (0, 1):
        size = image.shape[dim]
        padded = sums.index_select(
            dim, symmetric_indices(-radius - 1, size + radius, size, sums.device)
        )
        running = padded.cumsum(dim, dtype=torch.float64)
        sums = running.narrow(dim, side, size) - running.narrow(dim, 0, size)
    return (sums / side**2).to(image.dtype)
