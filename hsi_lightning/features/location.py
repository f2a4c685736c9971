"""The baseline that never reads the image."""

import torch
import torch.nn.functional as F
from torch import Tensor

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.features.lazy import Computed
from hsi_lightning.features.stage import Stage
from hsi_lightning.features.workspace import Workspace
from hsi_lightning.images import Image, Window, is_valid, tile_side
from hsi_lightning.ops.nearest import nearest_label


class Location(Stage):
    """The class of the nearest training pixel, one channel per class."""

    nearest: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.declare("nearest")

    def fit(self, image: Image, train_labels: Tensor) -> None:
        nearest = torch.from_numpy(nearest_label(train_labels.cpu().numpy()))
        self.nearest = nearest.unique(return_inverse=True)[1].short().to(image.device)

    def forward(self, image: Tensor) -> Tensor:
        return self.apply_to(image, Workspace())[slice(None), slice(None)]

    def apply_to(self, image: Image, workspace: Workspace, labels: Tensor | None = None) -> Image:
        if labels is not None:
            self.fit(image, labels)
        if self.nearest.shape != image.shape[:2]:
            raise InputError(
                f"A location model knows only its own scene, which is {shape_text(self.nearest.shape)}; "
                f"this one is {shape_text(image.shape[:2])}."
            )
        classes = int(self.nearest.max()) + 1

        def compute(window: Window) -> Tensor:
            members = F.one_hot(self.nearest[window].long(), classes).float()
            return members.masked_fill(~is_valid(image[window])[..., None], torch.nan)

        return Computed(compute, (*image.shape[:2], classes), image.device, tile_side(image))
