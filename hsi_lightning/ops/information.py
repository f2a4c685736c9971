"""Entropy and mutual information from histograms, in bits, many variables at a time.

Variables are rows of bin numbers, (V, N), as ``quantise`` makes them.
"""

import torch
from torch import Tensor

from hsi_lightning.ops import fused


def quantise(samples: Tensor, bins: int) -> Tensor:
    """Equal bins between each column's extremes; (N, V) floats -> (V, N) bin numbers."""
    low, high = samples.aminmax(dim=0)
    # Whole-number data lands exactly on bin edges. The nudge puts it on one side in any units.
    position = (samples - low) * (bins / (high - low).clamp(min=1e-30)) + 1e-4
    return position.clamp_(max=bins - 1).int().T.contiguous()


def entropy(codes: Tensor, bins: int) -> Tensor:
    """H of each variable; (V, N) -> (V,)."""
    return _joint_entropy(codes.new_zeros(codes.shape[1]), 1, codes, bins)


def nmi(a: Tensor, b: Tensor, bins: int) -> Tensor:
    """I(A, B) / sqrt(H(A) H(B)) for every pair; (V, N), (U, N) -> (V, U). 0 for a constant."""
    return _normalise(_pair_entropies(a, b, bins), entropy(a, bins)[:, None], entropy(b, bins))


def nmi_matrix(codes: Tensor, bins: int) -> Tensor:
    """``nmi(codes, codes)`` at half the cost."""
    h = entropy(codes, bins)
    joint = h.new_zeros(len(codes), len(codes))
    for row in range(len(codes)):
        joint[row, row:] = joint[row:, row] = _joint_entropy(codes[row], bins, codes[row:], bins)
    return _normalise(joint, h[:, None], h)


def adjacent_nmi(codes: Tensor, bins: int) -> Tensor:
    """NMI of each variable with the next; (V, N) -> (V - 1,)."""
    h = entropy(codes, bins)
    return _normalise(entropy(codes[:-1] * bins + codes[1:], bins * bins), h[:-1], h[1:])


def three_way_information(x: Tensor, y: Tensor, z: Tensor, bins: int) -> Tensor:
    """3 I(X, Y, Z) / (H(X) + H(Y) + H(Z)), I the co-information, for every triple; -> (X, Y, Z)."""
    if not x.shape[1] == y.shape[1] == z.shape[1]:
        raise ValueError(f"x, y and z have {x.shape[1]}, {y.shape[1]} and {z.shape[1]} samples")
    singles = entropy(x, bins)[:, None, None] + entropy(y, bins)[:, None] + entropy(z, bins)
    pairs = (
        _pair_entropies(x, y, bins)[:, :, None]
        + _pair_entropies(x, z, bins)[:, None]
        + _pair_entropies(y, z, bins)
    )
    shared = singles - pairs + _triple_entropies(x, y, z, bins)
    return 3 * shared / singles.clamp(min=1e-12)


def _normalise(joint: Tensor, first: Tensor, second: Tensor) -> Tensor:
    spread = (first * second).sqrt()
    return torch.where(spread > 1e-9, (first + second - joint) / spread, 0).clamp(0, 1)


def _pair_entropies(a: Tensor, b: Tensor, bins: int) -> Tensor:
    return torch.stack([_joint_entropy(row, bins, b, bins) for row in a])


def _triple_entropies(x: Tensor, y: Tensor, z: Tensor, bins: int) -> Tensor:
    if fused.accepts(x, y, z, dtype=torch.int32):
        from hsi_lightning.ops.fused.triples import fused_triple_entropies

        return fused_triple_entropies(x, y, z, bins)
    return torch.stack(
        [torch.stack([_joint_entropy(a * bins + b, bins * bins, z, bins) for b in y]) for a in x]
    )


def _joint_entropy(one: Tensor, one_bins: int, many: Tensor, bins: int) -> Tensor:
    """H of ``one`` (N,) jointly with each of ``many`` (V, N)."""
    samples = many.shape[1]
    base = one.long() * bins
    ones = many.new_ones(1, 1, dtype=torch.float32)
    parts = []
    for rows in many.split(max(2, (2**18 if many.is_cpu else 2**25) // samples)):
        counts = ones.new_zeros(len(rows), one_bins * bins)
        counts.scatter_add_(1, base + rows, ones.expand(rows.shape))
        parts.append((counts * counts.clamp(min=1).log2()).sum(1, dtype=torch.float64))
    total = torch.cat(parts)
    return (total.new_full((), samples).log2() - total / samples).clamp(min=0)
