"""Edge-aware smoothing in linear time: weighted least squares along one line at a time.

This is the fast global smoother of Min et al. (2014), with the diagonals as further directions.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from hsi_lightning.ops import fused
from hsi_lightning.ops.wls import check_weights

# The step to the next pixel of a line, for each of the edges that ``neighbour_distances`` gives.
DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


def separable_smooth(image: Tensor, weights: Tensor, strength: float, rounds: int = 3) -> Tensor:
    """Approximate ``wls_smooth`` one line at a time, in a time that is linear in the pixels.

    Round t of T solves (I + λ_t L_d) u = u for each direction d in turn, where L_d has only that
    direction's edges and λ_t = 3 strength 4^(T-t) / (4^T - 1).

    Args:
        image: (H, W, C).
        weights: (H, W, 4), laid out as by ``neighbour_distances``. An edge that leaves the image must
            have 0.
        strength: Influence fades over about its square root, in pixels.
        rounds: More remove the streaks of the early ones, and take longer.

    Returns:
        (H, W, C).
    """
    check_weights(image, weights)
    *straight, rising = weights.unbind(2)
    # Each edge is filed under its first pixel. That of a rising edge is right of its block's corner.
    planes = [*(plane.contiguous() for plane in straight), rising.roll(1, 1)]
    solve = _solve_lines
    if fused.accepts(image, weights):
        from hsi_lightning.ops.fused.lines import solve_lines as solve

    u = image.clone(memory_format=torch.contiguous_format)
    for remaining in reversed(range(rounds)):
        share = 3 * 4**remaining / (4**rounds - 1)
        for plane, direction in zip(planes, DIRECTIONS, strict=True):
            u = solve(u, plane, share * strength, direction)
    return u


def _solve_lines(u: Tensor, weights: Tensor, strength: float, direction: tuple[int, int]) -> Tensor:
    """Cyclic reduction: each step doubles the distance between the pixels that an equation links.

    Pixel i's equation is (e + a + c) u_i - a u_before - c u_after = f. No step subtracts, so float32
    is enough at any strength. The excess e changes as f does, and rides along as its last channel.
    """
    down, across = direction
    length = min(size for size, step in zip(u.shape, direction, strict=False) if step)
    f = F.pad(u, (0, 1), value=1)
    c = strength * weights[..., None]
    for level in range((length - 1).bit_length()):
        rows, columns = down << level, across << level
        a = c.roll((rows, columns), (0, 1))  # What wraps around is 0: no edge leaves the image.
        diagonal = f[..., -1:] + a + c
        solved = torch.cat([f, c], 2) / diagonal
        before = solved.roll((rows, columns), (0, 1))
        after = solved.roll((-rows, -columns), (0, 1))
        f = f.addcmul(a, before[..., :-1]).addcmul_(c, after[..., :-1])
        c = c * after[..., -1:]
    return f[..., :-1] / f[..., -1:]
