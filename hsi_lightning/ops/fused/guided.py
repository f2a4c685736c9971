"""The guided filter in one compiled pass down the image, with running sums in float64."""

from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from hsi_lightning.ops.fused.threads import over_ranges


def fused_guided_filter(image: Tensor, guide: Tensor, radii: list[int], eps: float) -> Tensor:
    """(H, W, C), (H, W) -> (H, W, len(radii) * C)."""
    height, width, channels = image.shape
    out = np.empty((len(radii) * channels, height, width), np.float32)
    planes, guide_plane = image.permute(2, 0, 1).contiguous().numpy(), guide.contiguous().numpy()
    over_ranges(_filter_maps, len(out), planes, guide_plane, np.array(radii), eps, out)
    return torch.from_numpy(out).permute(1, 2, 0)


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "arcp"})
def _filter_maps(
    start: int, stop: int, planes: Any, guide: Any, radii: Any, eps: float, out: Any
) -> None:
    channels, height, width = planes.shape
    a, b = np.empty((height, width), np.float32), np.empty((height, width), np.float32)
    means = np.empty((4, width))
    for index in range(start, stop):
        p, r = planes[index % channels], radii[index // channels]
        columns = np.zeros((4, width + 2 * r + 1))
        i1, i2, p1, ip = columns[0, r:], columns[1, r:], columns[2, r:], columns[3, r:]
        m0, m1, m2, m3 = means[0], means[1], means[2], means[3]

        for row in range(-2 * r, height):
            new, old, leaves = _fold(row + r, height), _fold(row - r - 1, height), 1.0 * (row > 0)
            new_i, new_p, old_i, old_p = guide[new], p[new], guide[old], p[old]
            for j in range(width):
                u, v = np.float64(new_i[j]), leaves * old_i[j]
                i1[j] += u - v
                p1[j] += new_p[j] - leaves * old_p[j]
                i2[j] += u * u - v * v
                ip[j] += u * new_p[j] - v * old_p[j]
            if row >= 0:
                _row_means(columns, 0, r, means)
                _row_means(columns, 2, r, means)
                a_row, b_row = a[row], b[row]
                for j in range(width):
                    slope = (m3[j] - m0[j] * m2[j]) / (m1[j] - m0[j] * m0[j] + eps)
                    a_row[j], b_row[j] = slope, m2[j] - slope * m0[j]

        columns[:] = 0
        for row in range(-2 * r, height):
            new, old, leaves = _fold(row + r, height), _fold(row - r - 1, height), 1.0 * (row > 0)
            new_a, new_b, old_a, old_b = a[new], b[new], a[old], b[old]
            for j in range(width):
                i1[j] += new_a[j] - leaves * old_a[j]
                i2[j] += new_b[j] - leaves * old_b[j]
            if row >= 0:
                _row_means(columns, 0, r, means)
                result, guide_row = out[index, row], guide[row]
                for j in range(width):
                    result[j] = m0[j] * guide_row[j] + m1[j]


@njit(inline="always")
def _fold(position: int, size: int) -> int:
    if 0 <= position < size:
        return position
    position %= 2 * size
    return min(position, 2 * size - 1 - position)


@njit(inline="always")
def _row_means(columns: Any, first: int, r: int, means: Any) -> None:
    """Window means along two rows of column sums at once, which hides the additions' latency."""
    width, side = means.shape[1], 2 * r + 1
    u, v = columns[first], columns[first + 1]
    for j in range(r):
        left, right = r + _fold(j - r, width), r + _fold(width + j, width)
        u[j], v[j], u[r + width + j], v[r + width + j] = u[left], v[left], u[right], v[right]
    sum_u, sum_v, share = u[:side].sum(), v[:side].sum(), 1 / side**2
    next_u, next_v, mean_u, mean_v = u[side:], v[side:], means[first], means[first + 1]
    for j in range(width):
        mean_u[j], mean_v[j] = sum_u * share, sum_v * share
        sum_u += next_u[j] - u[j]
        sum_v += next_v[j] - v[j]
