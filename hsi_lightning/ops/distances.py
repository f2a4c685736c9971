"""Pairwise distances and the RBF kernel."""

import torch
from torch import Tensor

from hsi_lightning.ops import fused
from hsi_lightning.ops.precision import full_precision

MIN_EXPONENT = -60.0  # Smaller kernel values would breed denormals, which are slow on a CPU.


@full_precision()
def squared_distances(a: Tensor, b: Tensor, scale: float | Tensor = 1.0) -> Tensor:
    """scale * |a_i - b_j|², as one matrix product about b's mean; (N, C), (M, C) -> (N, M)."""
    centre = b.mean(0)
    a, b = a - centre, b - centre
    a_norm, b_norm = a.square().sum(1, keepdim=True), b.square().sum(1, keepdim=True)
    left = torch.cat([a, a_norm, torch.ones_like(a_norm)], 1)
    right = torch.cat([-2 * b, torch.ones_like(b_norm), b_norm], 1)
    return left @ (right * scale).T


def rbf_kernel(a: Tensor, b: Tensor, gamma: float | Tensor) -> Tensor:
    """exp(-gamma |a_i - b_j|²); (N, C), (M, C) -> (N, M)."""
    return squared_distances(a, b, -gamma).clamp_(MIN_EXPONENT, 0).exp_()


def row_batches(rows: Tensor, columns: int) -> tuple[Tensor, ...]:
    """Split ``rows`` so that a batch's matrix against ``columns`` others stays small."""
    values = 2**21 if fused.suits_cache(rows) else 2**25
    return rows.split(max(256, values // max(columns, 1)))
