"""Fits each of the blend's members, weighs them on labels that they did not see, and calibrates."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from hsi_lightning.heads.blend_members import MEMBERS, Member
from hsi_lightning.ops.calibration import fit_sharpness
from hsi_lightning.ops.ridge import leave_groups_out
from hsi_lightning.progress import stop_if_cancelled

# A weight is proportional to error^(-d sqrt(groups)). Clumps often share a field, so they tell less.
DECISIVENESS, DECISIVENESS_IN_CLUMPS = 2.0, 1.0
# Added for each group. Among members that are all right, a closer fit means little.
ERROR_FLOOR = 0.05
NEGLIGIBLE = 0.03
# A class with more labels than this many times the median class's is damped, by their ratio to a
# power. Points tend to be in proportion to their class's area, and polygons to the drawer's patience.
MANY_LABELS = 1.5
DAMPING, DAMPING_IN_CLUMPS = 0.5, 2.0
USUAL_SHARPNESS = 9.0
SHARPNESS_HOLD = 6.0
DISPUTED_ABOVE = 0.6


class Labelled:
    """The classes (N,) and groups (N,) of some training pixels, and how much each pixel counts."""

    def __init__(self, y: Tensor, groups: Tensor, is_scattered: bool) -> None:
        self.y, self.is_scattered = y, is_scattered
        self.ids, self.groups, sizes = groups.unique(return_inverse=True, return_counts=True)
        self.sizes = sizes[self.groups].double()
        one_hot = F.one_hot(y).double()
        self.targets = one_hot - 1 / one_hot.shape[1]
        mass = self.sizes.rsqrt() @ one_hot
        excess = (mass / (MANY_LABELS * mass.median())).clamp(min=1)
        self.damping = excess[y] ** (DAMPING if is_scattered else DAMPING_IN_CLUMPS)
        self.class_of = torch.zeros_like(sizes).scatter_(0, self.groups, y)
        # Without its only group a class cannot be predicted, which says nothing about a member.
        self.is_telling = self.class_of.bincount()[self.class_of] > 1

    def factor(self, member: Member, kernels: list[Tensor]) -> Tensor:
        """Cholesky's, of its kernel plus its ridge. Pixels of one group repeat each other."""
        system = (member.ridge * self.sizes**member.power * self.damping).diag()
        for share, kernel in zip(member.shares, kernels, strict=True):
            if share:
                system.add_(kernel, alpha=share)
        return torch.linalg.cholesky(system)

    def importance(self) -> Tensor:
        """Of each pixel's held-out prediction; (N,), with a sum of 1 if any is telling."""
        weights = self.is_telling[self.groups] / self.sizes.sqrt()
        return weights / weights.sum().clamp(min=1e-30)


class Weighing(NamedTuple):
    alphas: Tensor  # (members, N, classes)
    shares: Tensor
    sharpness: Tensor
    disputed: Tensor  # Rows of a ``Dispute``'s fields.
    held_out: int  # How many groups or pieces decided it.


def weigh(kernels: list[Tensor], whole: Labelled, pieces: Tensor) -> Weighing:
    """The pieces choose the members. Whole groups keep the probabilities modest, and find disputes."""
    cut, targets = Labelled(whole.y, pieces, whole.is_scattered), whole.targets
    fits, is_cut = [], len(cut.ids) > len(whole.ids)
    for member in MEMBERS:
        stop_if_cancelled()
        inverse = torch.cholesky_inverse(whole.factor(member, kernels))
        held = leave_groups_out(inverse, targets, whole.groups)
        in_pieces = leave_groups_out(inverse, targets, cut.groups) if is_cut else held
        fits.append((inverse @ targets, held, in_pieces))
    alphas, by_groups, by_pieces = (torch.stack(values) for values in zip(*fits, strict=True))

    count = int(cut.is_telling.sum())
    errors = (by_pieces - targets).square().sum(2) @ cut.importance()
    shares = _shares(errors, count, whole.is_scattered)
    by_groups, by_pieces = (torch.einsum("m,mnk->nk", shares, x) for x in (by_groups, by_pieces))
    # Clumps are easier than the map, the more so the fewer classes there are to confuse.
    usual = USUAL_SHARPNESS if whole.is_scattered else 3 + 2 * math.log(targets.shape[1])
    importance = torch.cat([whole.importance(), cut.importance()]) * whole.is_telling.sum() / 2
    sharpness = fit_sharpness(
        torch.cat([by_groups, by_pieces]), whole.y.repeat(2), importance, usual, SHARPNESS_HOLD
    )
    return Weighing(alphas, shares, sharpness, _disputed(whole, sharpness * by_groups), count)


def _shares(errors: Tensor, count: int, is_scattered: bool) -> Tensor:
    priors = errors.new_tensor([m.prior * (is_scattered or m.prior_in_clumps) for m in MEMBERS])
    decisiveness = DECISIVENESS if is_scattered else DECISIVENESS_IN_CLUMPS
    shares = (priors.log() - decisiveness * count**0.5 * (errors + ERROR_FLOOR).log()).softmax(0)
    shares *= shares >= NEGLIGIBLE
    return shares / shares.sum()


def _disputed(labelled: Labelled, logits: Tensor) -> Tensor:
    by_group = logits.new_zeros(len(labelled.ids), logits.shape[1])
    by_group.index_add_(0, labelled.groups, logits.softmax(1) / labelled.sizes[:, None])
    belief, rival = by_group.max(1)
    rows = torch.stack([labelled.ids, rival, belief], 1)
    rows = rows[labelled.is_telling & (rival != labelled.class_of) & (belief > DISPUTED_ABOVE)]
    return rows[rows[:, 2].argsort(descending=True)]
