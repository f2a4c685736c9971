"""The two-convolution network of the IM paper."""

from collections.abc import Sequence

from torch import nn

KERNEL = 5
SMALLEST_UNPADDED = 17


class IMNet(nn.Sequential):
    """Needs patches of 5 pixels or more."""

    def __init__(
        self,
        channels: int,
        classes: int,
        patch_size: int,
        filters: Sequence[int] = (32, 128),
        hidden: int = 256,
        dropout: float = 0.5,
    ) -> None:
        padding = 0 if patch_size >= SMALLEST_UNPADDED else KERNEL // 2
        layers: list[nn.Module] = []
        side = patch_size
        for count in filters:
            # Pooling first gives the same result as ReLU first, with a quarter of the work.
            layers += [nn.Conv2d(channels, count, KERNEL, padding=padding), nn.MaxPool2d(2)]
            layers += [nn.ReLU()]
            channels = count
            side = (side + 2 * padding - KERNEL + 1) // 2
        layers += [nn.Flatten(), nn.Linear(channels * side**2, hidden), nn.ReLU()]
        super().__init__(*layers, nn.Dropout(dropout), nn.Linear(hidden, classes))
