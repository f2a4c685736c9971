"""Turns scores into probabilities that match how often they are right."""

import torch
from torch import Tensor

CANDIDATES = 81
REACH = 2.0  # The candidates span exp(±REACH) times the prior's value.


def fit_sharpness(scores: Tensor, y: Tensor, weights: Tensor, prior: float, hold: float) -> Tensor:
    """The s for which softmax(s scores) best predicts ``y``; (N, K), (N,), (N,) -> ().

    It minimises the weighted negative log likelihood plus hold (log s - log prior)².
    """
    shifts = torch.linspace(-REACH, REACH, CANDIDATES, dtype=scores.dtype, device=scores.device)
    sharpness = prior * shifts.exp()
    sharpened = sharpness[:, None, None] * scores
    surprise = sharpened.logsumexp(2) - sharpness[:, None] * scores.gather(1, y[:, None])[:, 0]
    return sharpness[(surprise @ weights + hold * shifts.square()).argmin()]
