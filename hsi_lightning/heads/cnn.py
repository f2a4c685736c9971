"""The IM paper's network as a head, with the options of both."""

from typing import Annotated

from pydantic import Field
from torch import nn

from hsi_lightning.heads.network import Network
from hsi_lightning.heads.optimisers import Schedule
from hsi_lightning.networks import IMNet
from hsi_lightning.options import Count, Odd, Positive, Share, checked


class CNN(Network):
    """``Network(IMNet)``, with the defaults of ``method=im`` and ``method=im_esi``."""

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
        schedule: Schedule = "one_cycle",
        label_smoothing: Share = 0.1,
        spectrum_weight: Positive = 0.2,
        validation: Share = 0.0,
    ) -> None:
        super().__init__(
            IMNet,
            patch_size,
            epochs,
            batch_size,
            learning_rate=learning_rate,
            schedule=schedule,
            label_smoothing=label_smoothing,
            spectrum_weight=spectrum_weight,
            validation=validation,
        )
        self.filters, self.hidden, self.dropout = filters, hidden, dropout

    def make_network(self, channels: int, classes: int) -> nn.Module:
        return IMNet(channels, classes, self.patch_size, self.filters, self.hidden, self.dropout)
