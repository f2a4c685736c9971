"""Subsets that keep every class."""

import torch
from torch import Tensor


def stratified(y: Tensor, limit: int) -> Tensor:
    """About ``limit`` indices into ``y`` (N,), sorted by class and evenly spaced within each.

    Half of the limit is shared equally among the classes, which protects the rare ones.
    """
    members = y.argsort(stable=True).split(y.bincount().tolist())
    if len(y) <= limit:
        return torch.cat(members)
    floor = max(1, limit // (2 * len(members)))
    secured = sum(min(len(m), floor) for m in members)
    rate = max(0, limit - secured) / max(1, len(y) - secured)
    quotas = [min(len(m), floor) + int(max(0, len(m) - floor) * rate) for m in members]
    return torch.cat(
        [
            m[torch.arange(q, device=y.device) * len(m) // max(q, 1)]
            for m, q in zip(members, quotas, strict=True)
        ]
    )
