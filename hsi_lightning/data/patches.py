"""Batches of training patches, gathered from a view."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from scipy import ndimage
from torch import Tensor

from hsi_lightning.images import Image, Window, pixels_at, tile_side
from hsi_lightning.ops.patches import patch_view

Batch = tuple[Tensor, Tensor, Tensor]  # Patches (N, C, s, s), centre pixels (N, C'), class indices.


class Patches:
    """The first ``channels`` channels around each pixel of ``mask``, in row order.

    Only the pixels that some patch covers are kept, once each, so a large scene costs no more than
    its labelled part.
    """

    def __init__(self, image: Image, mask: Tensor, size: int, channels: int) -> None:
        covered = torch.from_numpy(ndimage.maximum_filter(mask.cpu().numpy(), size))
        self.table = pixels_at(_Leading(image, channels), covered)
        position = covered.flatten().cumsum(0, dtype=torch.int32).view(mask.shape) - 1
        self.view = patch_view(position.to(image.device), size)
        self.rows, self.columns = mask.to(image.device).nonzero().T

    def __getitem__(self, samples: Tensor) -> Tensor:
        positions = self.view[self.rows[samples], self.columns[samples]]
        pixels = self.table.index_select(0, positions.flatten())
        return pixels.unflatten(0, positions.shape).permute(0, 3, 1, 2)


@dataclass
class PatchLoader:
    """Serves ``samples`` in batches of nearly equal size, in the order that ``order_seed`` gives."""

    patches: Patches
    x: Tensor
    y: Tensor
    samples: Tensor
    batch_size: int
    order_seed: Callable[[], int]
    rank: int = 0
    processes: int = 1

    def __len__(self) -> int:
        return -(-len(self.samples) // max(self.batch_size, 2 * self.processes))

    def __iter__(self) -> Iterator[Batch]:
        generator = torch.Generator().manual_seed(self.order_seed())
        samples = self.samples[torch.randperm(len(self.samples), generator=generator)]
        for batch in samples.to(self.x.device).tensor_split(len(self)):
            # Each process takes its part of every batch, so no sample is repeated or dropped.
            part = batch[self.rank :: self.processes] if len(batch) >= self.processes else batch
            yield self.patches[part], self.x[part], self.y[part]


class _Leading:
    def __init__(self, image: Image, channels: int) -> None:
        self.image, self.device, self.side = image, image.device, tile_side(image)
        self.shape = (*image.shape[:2], channels)

    def __getitem__(self, window: Window) -> Tensor:
        return self.image[window][..., : self.shape[2]]
