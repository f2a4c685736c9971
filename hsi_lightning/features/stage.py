"""What a feature stage is, and how one is applied to an image of any size."""

from copy import deepcopy

import torch
from torch import Tensor

from hsi_lightning.features.exhibits import Exhibit
from hsi_lightning.features.lazy import Computed, Kept, size_in_bytes
from hsi_lightning.features.workspace import Workspace
from hsi_lightning.fitted import Fitted
from hsi_lightning.images import Image, Window, bands_of, grown, is_valid, tile_side, within
from hsi_lightning.ops.nearest import nearest_pixel

NARROW = 128  # Results with up to this many channels are always worth keeping.


class Stage(Fitted):
    """Turns an (H, W, C) image into another. Subclasses write ``forward``, and ``fit`` if they learn.

    ``forward`` gets one tile with ``halo`` pixels around it, and must not change it in place.
    Invalid pixels are filled from the nearest valid one before, and are NaN again after.
    """

    shareable = False  # ``fit`` uses neither labels nor random numbers, so repeats can share it.
    costly = False  # Worth writing to disk, however wide, rather than computing twice.
    masks_invalid = False  # ``forward`` wants invalid pixels as NaN, unfilled.
    keeps_bands = False  # Each channel out is still the same band.

    @property
    def halo(self) -> int:
        """How far, in pixels, the result at a pixel depends on others."""
        return 0

    @property
    def centre_channels(self) -> int:
        """How many of the last channels a patch head should read at the centre pixel only."""
        return 0

    def fit(self, image: Image, train_labels: Tensor) -> None:
        """Learn from ``image`` and an (H, W) map of training labels, which is 0 elsewhere."""

    def forward(self, image: Tensor) -> Tensor:
        raise NotImplementedError

    def forward_tile(self, tile: Tensor, core: Window) -> Tensor:
        """The result for ``tile[core]``. Override it to spend less on the halo."""
        return self.forward(tile)[core]

    def floats_per_pixel(self, inputs: int, outputs: int) -> int:
        """Working memory, from which the tile size follows."""
        return 4 * (inputs + outputs)

    def exhibits(self) -> list[Exhibit]:
        """What ``fit`` learned, for the report."""
        return []

    def apply_to(self, image: Image, workspace: Workspace, labels: Tensor | None = None) -> Image:
        """The result as a lazy image. With ``labels``, the stage is fitted first."""
        if labels is None:
            return self._lazy(image, workspace, fitting=False, shared=False)
        memo = workspace.shared if self.shareable and getattr(image, "shared", False) else None
        if memo is None:
            self.fit(image, labels)
            return self._lazy(image, workspace, fitting=True, shared=False)
        key = (id(image), f"{type(self)}{self.options()}")
        if key not in memo:
            with workspace.timing(shared=True):
                self.fit(image, labels)
                result = deepcopy(self)._lazy(image, workspace, fitting=True, shared=True)
            memo[key] = (self.state_dict(), result, image)
        state, result, _ = memo[key]
        self.load_state_dict(state)
        return result

    def _lazy(self, image: Image, workspace: Workspace, fitting: bool, shared: bool) -> Image:
        height, width, inputs = image.shape
        outputs = self.forward(torch.zeros(1, 1, inputs, device=image.device)).shape[2]
        shape = (height, width, outputs)
        size = size_in_bytes(shape)
        # A wide result is read twice only while fitting: at the training pixels, then for the map.
        affordable = size < workspace.free or (self.costly and workspace.can_spill(size))
        worth_keeping = self.halo > 0 or outputs < inputs
        kept = worth_keeping and (outputs <= NARROW or (fitting and affordable))

        def compute(window: Window) -> Tensor:
            with workspace.timing(shared and kept):  # What is not kept, each repeat does again.
                outer = grown(window, self.halo, image.shape)
                return self._run(image[outer], within(window, outer), outputs)

        side = workspace.tile_side(image.shape, self.floats_per_pixel(inputs, outputs), self.halo)
        if not self.halo and isinstance(image, Computed):
            side = min(side, tile_side(image))
        bands = bands_of(image) if self.keeps_bands else None
        result: Image = Computed(compute, shape, image.device, side, bands)
        if kept:
            result = Kept(result, workspace, type(self).__name__)
        result.shared = shared  # type: ignore[attr-defined]
        return result

    def _run(self, tile: Tensor, core: Window, outputs: int) -> Tensor:
        valid = is_valid(tile)
        if valid.all():
            return self.forward_tile(tile, core).float()
        if not valid[core].any():
            return tile.new_full((*valid[core].shape, outputs), torch.nan)
        if not self.masks_invalid:
            tile = _fill(tile, valid) if self.halo else tile.nan_to_num()
        return self.forward_tile(tile, core).float().masked_fill(~valid[core][..., None], torch.nan)


def _fill(tile: Tensor, valid: Tensor) -> Tensor:
    """A gap's edge then looks like the image's border, and its values reach no neighbour."""
    rows, columns = (
        torch.from_numpy(i).to(tile.device) for i in nearest_pixel(valid.cpu().numpy())
    )
    return tile[rows, columns]
