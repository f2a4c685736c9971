"""The box filter."""

import torch
from torch import Tensor

from hsi_lightning.ops.padding import symmetric_indices


def box_mean(image: Tensor, radius: int) -> Tensor:
    """The mean over a square about each pixel, with symmetric borders.

    It takes differences of running sums, so the cost does not depend on the radius.

    Args:
        image: (H, W, C).
        radius: The square has a side of ``2 * radius + 1``. A larger one smooths more.

    Returns:
        (H, W, C).

    Example:
        >>> hsi.ops.box_mean(torch.tensor([[[0.0], [3.0], [6.0]]]), 1).flatten()
        tensor([1., 3., 5.])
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
