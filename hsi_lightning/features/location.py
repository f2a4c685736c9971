"""The baseline that never reads the image."""

import torch
import torch.nn.functional as F
from torch import Tensor

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.features.stage import Stage
from hsi_lightning.ops.nearest import nearest_label
from hsi_lightning.tiling.image import Image, is_valid
from hsi_lightning.tiling.windows import Window, whole


class Location(Stage):
    """The class of the nearest training pixel, one channel per class."""

    nearest: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("nearest")

    def fit(self, image: Image, train_labels: Tensor) -> None:
        nearest = torch.from_numpy(nearest_label(train_labels.cpu().numpy()))
        self.nearest = nearest.unique(return_inverse=True)[1].short().to(image.device)

    def count_channels(self, inputs: int) -> int:
        return int(self.nearest.max()) + 1

    def forward(self, image: Tensor) -> Tensor:
        members = self.forward_window(whole(image.shape), image.shape)
        return members.masked_fill(~is_valid(image)[..., None], torch.nan)

    def forward_window(self, window: Window, shape: tuple[int, ...]) -> Tensor:
        if self.nearest.shape != shape[:2]:
            raise InputError(
                f"A location model knows only its own scene, which is {shape_text(self.nearest.shape)}; "
                f"this one is {shape_text(shape[:2])}."
            )
        return F.one_hot(self.nearest[window].long(), int(self.nearest.max()) + 1).float()
