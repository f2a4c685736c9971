"""A patch network's logits at every pixel of a tile."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from hsi_lightning.networks.trunk import Sharing
from hsi_lightning.ops.padding import pad_symmetric
from hsi_lightning.ops.patches import patch_view
from hsi_lightning.tiling.image import is_valid
from hsi_lightning.tiling.windows import Window, windows

CPU_BATCH, GPU_BATCH = 128, 4096
CPU_BLOCK, GPU_BLOCK = 64, 256  # The trunk's maps are many times wider than its input.


def logits_by_patch(
    logits: Callable[[Tensor, Tensor], Tensor],
    tile: Tensor,
    core: Window,
    wanted: Tensor,
    size: int,
    channels: int,
    classes: int,
) -> Tensor:
    """At the pixels of ``tile[core]`` under the mask ``wanted``; -> (N, classes)."""
    if not wanted.any():
        return tile.new_empty(0, classes)
    view = patch_view(tile[..., :channels], size)[core].permute(0, 1, 3, 4, 2)
    pixels = tile[core]
    parts = []
    for batch in _batches(wanted):
        parts.append(logits(view[batch].permute(0, 3, 1, 2), pixels[batch]))
    return torch.cat(parts)


def logits_by_trunk(network: Sharing, tile: Tensor, core: Window, size: int, out: Tensor) -> Tensor:
    """Fills ``out`` (h, w, classes) where a patch has no invalid pixel, and returns that mask."""
    margin = size - 1
    padded = pad_symmetric(tile, size // 2)[_extended(core, margin)]
    gaps = (~is_valid(padded)).float()[None]
    clear = F.max_pool2d(gaps, size, 1)[0] == 0 if gaps.any() else gaps[0, margin:, margin:] == 0
    for block in windows(clear.shape, CPU_BLOCK if tile.is_cpu else GPU_BLOCK):
        if not clear[block].any():
            continue
        planes = padded[_extended(block, margin)].nan_to_num().permute(2, 0, 1)
        maps = network.trunk(planes[None])[0].permute(1, 2, 0).contiguous()
        side, step = network.side or size - (planes.shape[1] - maps.shape[0]), network.step
        span = (side - 1) * step + 1
        view = (
            maps.unfold(0, span, 1).unfold(1, span, 1)[..., ::step, ::step].permute(0, 1, 3, 4, 2)
        )
        for batch in _batches(clear[block]):
            out[block][batch] = network.tail(view[batch].permute(0, 3, 1, 2))
    return clear


def _extended(window: Window, margin: int) -> Window:
    rows, columns = (slice(part.start, part.stop + margin) for part in window)
    return rows, columns


def _batches(mask: Tensor) -> list[tuple[Tensor, ...]]:
    """Rows and columns of the mask's pixels."""
    return [
        part.unbind(1) for part in mask.nonzero().split(CPU_BATCH if mask.is_cpu else GPU_BATCH)
    ]
