"""One-against-one kernel SVMs with the squared hinge loss, by Newton's method (Chapelle 2007).

Each pair of classes minimises ½ αᵀKα + C Σ max(0, 1 - y f)², with f = Kα. Adding 1 to the kernel
gives the bias. Samples are sorted by class, and ``counts`` gives each class's number. All pairs share
one (N, classes) table: ``alpha[i, k]`` is sample i's weight for its own class against class k.
On a CPU, ``fused.svm`` reaches the same minimum sooner.
"""

from collections.abc import Sequence
from itertools import combinations

import torch
import torch.nn.functional as F
from torch import Tensor

from hsi_lightning.ops import fused
from hsi_lightning.ops.distances import rbf_kernel, row_batches
from hsi_lightning.ops.precision import full_precision

MAX_ITERATIONS = 100
TOLERANCE = 1e-3
STEPS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 0.001)


@full_precision()
def svm_decisions(kernel: Tensor, alpha: Tensor, counts: list[int]) -> Tensor:
    """(M, N) kernel values -> (classes, classes, M); [c, k] is positive where c beats k."""
    blocks = zip(kernel.split(counts, 1), alpha.split(counts), strict=True)
    halves = torch.stack([torch.addmm(a.sum(0)[:, None], a.T, k.T) for k, a in blocks])
    return halves - halves.transpose(0, 1)


def svm_margins(decisions: Tensor) -> Tensor:
    """Each class's worst contest, positive only if it wins them all; (K, K, M) -> (M, K)."""
    itself = torch.eye(len(decisions), device=decisions.device)[..., None]
    return (decisions + 1e9 * itself).amin(1).T


def solve_svm(
    kernel: Tensor, counts: list[int], cost: float, start: Tensor | None = None
) -> Tensor:
    """``alpha`` in float64, from the whole RBF kernel matrix (N, N). A nearby ``start`` saves work."""
    if fused.accepts(kernel):
        from hsi_lightning.ops.fused.svm import fused_svm

        start, converged = fused_svm(kernel, counts, cost, start)
        if converged:
            return start
    return _solve_by_newton(kernel.double(), counts, cost, start)


def _solve_by_newton(
    kernel: Tensor, counts: list[int], cost: float, start: Tensor | None
) -> Tensor:
    classes, device = len(counts), kernel.device
    y = torch.repeat_interleave(torch.tensor(counts, device=device))
    samples = torch.arange(len(y), device=device)
    rivals = torch.arange(classes, device=device)
    pair = torch.minimum(y[:, None], rivals) * classes + torch.maximum(y[:, None], rivals)
    contested = y[:, None] != rivals

    def margins(weights: Tensor) -> Tensor:
        return svm_decisions(kernel, weights, counts)[y, :, samples]

    if start is None:
        # From nothing, a small cost first: with a large one, the active set takes long to settle.
        start = _solve_by_newton(kernel, counts, cost / 30, None) if cost > 30 else None
    alpha = kernel.new_zeros(len(y), classes) if start is None else start
    margin = margins(alpha)
    unsettled = torch.ones(classes * classes, dtype=torch.bool, device=device)
    steps = kernel.new_tensor(STEPS)[:, None, None]
    for _ in range(MAX_ITERATIONS):
        moving = unsettled[pair] & contested
        active = (margin < 1) & moving
        target = torch.where(moving, _solve_active(kernel, active, y, pair, 0.5 / cost), alpha)
        reached = margins(target)
        leaves, enters = target < -TOLERANCE * min(cost, 1), reached < 1 - TOLERANCE
        changed = torch.where(active, leaves, enters) & moving
        unsettled = torch.zeros_like(unsettled).index_fill_(0, pair[changed], True)
        if not changed.any():
            return target
        alphas, trials = torch.lerp(alpha, target, steps), torch.lerp(margin, reached, steps)
        terms = (0.5 * alphas * trials + cost * (1 - trials).clamp(min=0).square()).flatten(1)
        losses = terms.new_zeros(len(STEPS), classes**2).index_add_(1, pair.flatten(), terms)
        step = torch.where(unsettled, steps.flatten()[losses.argmin(0)], 1)[pair]
        alpha, margin = torch.lerp(alpha, target, step), torch.lerp(margin, reached, step)
    return alpha


def _solve_active(kernel: Tensor, active: Tensor, y: Tensor, pair: Tensor, ridge: float) -> Tensor:
    """(K + 1 + ridge I) α = y on each pair's active samples, batched over pairs of like size."""
    alpha = kernel.new_zeros(active.shape)
    sample, rival = active.nonzero().T
    problem, order = pair[sample, rival].sort(stable=True)
    sample, rival = sample[order], rival[order]
    sizes = problem.unique_consecutive(return_counts=True)[1]
    starts = sizes.cumsum(0) - sizes
    buckets = (2.5 * sizes.clamp(min=24).log2()).ceil()
    for bucket in buckets.unique():
        members = buckets == bucket
        slots = torch.arange(int(sizes[members].max()), device=kernel.device)
        per_batch = max(1, 2**23 // len(slots) ** 2)
        batches = zip(
            starts[members].split(per_batch), sizes[members].split(per_batch), strict=True
        )
        for first, size in batches:
            used = slots < size[:, None]
            entries = (first[:, None] + slots) * used
            rows, columns = sample[entries], rival[entries]
            sign = torch.where(y[rows] < columns, 1.0, -1.0).double()[..., None]
            system = kernel[rows[:, :, None], rows[:, None, :]].add_(1)
            # A huge ridge takes the padding slots out of the system.
            system.diagonal(dim1=1, dim2=2).add_(torch.where(used, ridge, 1e30))
            lower = torch.linalg.cholesky(system.mT)
            half = torch.linalg.solve_triangular(lower, sign, upper=False)
            solved = torch.linalg.solve_triangular(lower.mT, half, upper=True) * sign
            alpha[rows[used], columns[used]] = solved[..., 0][used]
    return alpha


@full_precision()
def solve_reduced_svm(
    samples: Sequence[Tensor], landmarks: Sequence[Tensor], gamma: float, cost: float
) -> Tensor:
    """``alpha`` on a few landmarks per class, with the loss over all samples (Nyström).

    Memory grows with one pair's samples times its landmarks, not with the samples squared.
    """
    tables = [x.new_zeros(len(x), len(samples), dtype=torch.float64) for x in landmarks]
    for c, k in combinations(range(len(samples)), 2):
        basis = torch.cat([landmarks[c], landmarks[k]]).double()
        values, vectors = torch.linalg.eigh(rbf_kernel(basis, basis, gamma) + 1)
        kept = values > 1e-9 * values[-1]
        whitening = vectors[:, kept] * values[kept].rsqrt()
        signed = [
            (sign * (rbf_kernel(batch.double(), basis, gamma) + 1) @ whitening).float()
            for sign, side in ((1, c), (-1, k))
            for batch in row_batches(samples[side], len(basis))
        ]
        weights = whitening @ _solve_linear(signed, cost)
        tables[c][:, k], tables[k][:, c] = weights[: len(tables[c])], -weights[len(tables[c]) :]
    return torch.cat(tables)


def _solve_linear(signed: list[Tensor], cost: float) -> Tensor:
    """Minimise ½ |w|² + cost Σ max(0, 1 - z w)² over the rows z of all batches."""
    w = signed[0].new_zeros(signed[0].shape[1], dtype=torch.float64)
    steps = w.new_tensor(STEPS)[:, None]
    margin = w.new_zeros(sum(map(len, signed)))
    for _ in range(MAX_ITERATIONS):
        system, total = torch.diag(torch.full_like(w, 0.5 / cost)), torch.zeros_like(w)
        for batch, inside in zip(signed, (margin < 1).split([len(z) for z in signed]), strict=True):
            rows = batch[inside].double()
            system += rows.T @ rows
            total += rows.sum(0)
        target = torch.linalg.solve(system, total)
        reached = torch.cat([batch @ target.float() for batch in signed]).double()
        if not (((reached < 1) != (margin < 1)) & ((reached - 1).abs() > 1e-2)).any():
            return target
        ws, trials = torch.lerp(w, target, steps), torch.lerp(margin, reached, steps)
        best = (0.5 * ws.square().sum(1) + cost * F.relu(1 - trials).square().sum(1)).argmin()
        w, margin = ws[best], trials[best]
    return w
