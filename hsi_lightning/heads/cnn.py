"""The two-convolution network of the IM paper."""

from typing import Annotated, Any, Literal

import torch
import torch.nn.functional as F
from pydantic import Field
from torch import Tensor, nn

from hsi_lightning.heads.head import Head
from hsi_lightning.images import Window, is_valid
from hsi_lightning.ops.moments import standard_scale
from hsi_lightning.ops.patches import fold_spectrum, patch_view
from hsi_lightning.options import Count, Odd, Positive, Share, checked

KERNEL = 5
SMALLEST_UNPADDED = 17
SPECTRUM_COPIES = 3


class CNN(Head):
    """Classifies the patch about a pixel. ``fit`` only sets it up; Lightning then trains it.

    The last ``centre_channels`` of the features are a spectrum. It is read at the centre pixel,
    folded into a square and added to the patch as three more channels.
    """

    mean: Tensor
    scale: Tensor
    layout: Tensor  # Patch channels, centre channels, classes.

    @checked
    def __init__(
        self,
        patch_size: Annotated[Odd, Field(ge=5)] = 21,
        filters: tuple[Count, Count] = (32, 128),
        hidden: Count = 256,
        dropout: Share = 0.5,
        epochs: Count = 40,
        batch_size: Count = 64,
        learning_rate: Positive = 0.003,
        schedule: Literal["one_cycle", "constant"] = "one_cycle",
        label_smoothing: Share = 0.1,
        spectrum_weight: Positive = 0.2,
        validation: Share = 0.0,
    ) -> None:
        super().__init__()
        self.patch_size, self.filters, self.hidden, self.dropout = (
            patch_size,
            filters,
            hidden,
            dropout,
        )
        self.epochs, self.batch_size, self.validation = epochs, batch_size, validation
        self.learning_rate, self.schedule = learning_rate, schedule
        self.label_smoothing, self.spectrum_weight = label_smoothing, spectrum_weight
        self.network = nn.Sequential()
        self.patch_channels = 0
        self.declare("mean", "scale", "layout")

    @property
    def halo(self) -> int:
        return self.patch_size // 2 if self.patch_channels else 0

    def fit(self, x: Tensor, y: Tensor, centre_channels: int = 0) -> None:
        self.mean, self.scale = standard_scale(x)
        self.layout = torch.tensor(
            [x.shape[1] - centre_channels, centre_channels, int(y.max()) + 1]
        )
        self._build(*self.layout.tolist())
        if self.patch_channels:  # At full weight the spectrum drowns out the patch.
            self.scale[self.patch_channels :] *= self.spectrum_weight

    def logits(self, patches: Tensor, x: Tensor) -> Tensor:
        """Patches (N, C, s, s) and their centre pixels' whole features (N, C') -> (N, classes)."""
        return self.network(self.planes(patches, x))

    def loss(self, logits: Tensor, y: Tensor) -> Tensor:
        return F.cross_entropy(logits, y, label_smoothing=self.label_smoothing)

    def planes(self, patches: Tensor, x: Tensor) -> Tensor:
        """The network's input: scaled, with invalid pixels set to the centre's value."""
        count, side = self.patch_channels, self.patch_size
        # By whole rows of a patch: a last axis of three channels is too short to vectorise.
        rows, centre = patches.permute(0, 2, 3, 1).flatten(2), x[:, None, :count].repeat(1, 1, side)
        x = (x - self.mean) * self.scale
        planes = (rows - centre).nan_to_num_().mul_(self.scale[:count].repeat(side))
        planes = planes.add_(x[:, None, :count].repeat(1, 1, side)).unflatten(2, (side, count))
        if x.shape[1] > count:
            folded = fold_spectrum(x[:, count:], side)[..., None]
            planes = torch.cat([planes, folded.expand(-1, -1, -1, SPECTRUM_COPIES)], 3)
        return planes.permute(0, 3, 1, 2)

    def forward_tile(self, tile: Tensor, core: Window) -> Tensor:
        view, pixels = (
            patch_view(tile[..., : self.patch_channels], self.patch_size)[core],
            tile[core],
        )
        view = view.permute(0, 1, 3, 4, 2)
        support = []
        for batch in is_valid(pixels).nonzero().split(128 if tile.is_cpu else 4096):
            rows, columns = batch.T
            patches = view[rows, columns].permute(0, 3, 1, 2)
            support.append(self.logits(patches, pixels[rows, columns]).softmax(1))
        return torch.cat(support)

    def optimisation(self, steps: int) -> Any:
        """What Lightning's ``configure_optimizers`` returns."""
        optimiser = torch.optim.AdamW(self.parameters(), self.learning_rate, fused=True)
        if self.schedule == "constant" or steps < 10:
            return optimiser
        cycle = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, self.learning_rate, total_steps=steps
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}

    def _build(self, patch_channels: int, centre_channels: int, classes: int) -> None:
        self.patch_channels = patch_channels
        padding = 0 if self.patch_size >= SMALLEST_UNPADDED else KERNEL // 2
        channels = patch_channels + (SPECTRUM_COPIES if centre_channels else 0)
        layers: list[nn.Module] = []
        side = self.patch_size
        for filters in self.filters:
            # Pooling first gives the same result as ReLU first, with a quarter of the work.
            layers += [
                nn.Conv2d(channels, filters, KERNEL, padding=padding),
                nn.MaxPool2d(2),
                nn.ReLU(),
            ]
            channels, side = filters, (side + 2 * padding - KERNEL + 1) // 2
        layers += [nn.Flatten(), nn.Linear(channels * side**2, self.hidden), nn.ReLU()]
        layers += [nn.Dropout(self.dropout), nn.Linear(self.hidden, classes)]
        self.network = nn.Sequential(*layers).to(self.mean.device)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        super()._load_from_state_dict(state, prefix, *args)
        if not len(self.network):
            self._build(*self.layout.tolist())
