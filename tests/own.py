"""Classes that users might write, sound and faulty. They are importable, so they can be saved."""

import torch
from pytorch_lightning import Callback
from pytorch_lightning.plugins.io import TorchCheckpointIO
from torch import nn

from hsi_lightning import ops
from hsi_lightning.features import PCA, Stage, labelled_pixels, sample_pixels
from hsi_lightning.heads import KNN, Head

CALLS = []


class Net(nn.Sequential):
    def __init__(self, channels, classes, patch_size, width=8):
        super().__init__(
            nn.Conv2d(channels, width, patch_size),
            nn.BatchNorm2d(width),
            nn.ReLU(),
            nn.Dropout(0.1),
            nn.Flatten(),
            nn.Linear(width, classes),
        )


class Encoder(Stage):
    halo = 1

    def __init__(self, bands=24):
        super().__init__()
        self.bands = bands
        self.layers = nn.Sequential(
            nn.Conv2d(bands, 12, 3), nn.BatchNorm2d(12), nn.Dropout(0.5), nn.Conv2d(12, 8, 1)
        )

    def forward(self, image):
        return self.layers(ops.pad_symmetric(image, 1).permute(2, 0, 1)[None])[0].permute(1, 2, 0)


class Counting(Stage):
    """Notes each pixel that it computes, and the labels that it is shown."""

    shareable = costly = True

    def __init__(self, reach=1, copies=1):
        super().__init__()
        self.reach, self.copies = reach, copies

    @property
    def halo(self):
        return self.reach

    def fit(self, image, train_labels):
        CALLS.append(("labels", int(train_labels.count_nonzero())))

    def forward(self, image):
        CALLS.append(("pixels", image[..., 0].numel()))
        return image.repeat(1, 1, self.copies)


def counted(kind):
    return [count for name, count in CALLS if name == kind]


class SupervisedPCA(PCA):
    def fit(self, image, train_labels):
        super().fit(image, train_labels)
        self.seen = train_labels.clone()


class FalselyShareable(Stage):
    shareable = True

    def fit(self, image, train_labels):
        self.centre = labelled_pixels(image, train_labels)[0].mean(0)

    def forward(self, image):
        return image - self.centre


class RandomAxes(Stage):
    shareable = True

    def fit(self, image, train_labels):
        self.axes = torch.randn(image.shape[2], 5)

    def forward(self, image):
        return image @ self.axes


class UndeclaredTensor(Stage):
    def fit(self, image, train_labels):
        self.mean = sample_pixels(image).mean(0)

    def forward(self, image):
        return image - self.mean


class NumpyState(Stage):
    mean = 0.0

    def fit(self, image, train_labels):
        self.mean = sample_pixels(image).mean(0).numpy()

    def forward(self, image):
        return image - torch.as_tensor(self.mean)


class ForgetsItsArgument(Stage):
    def __init__(self, gain):
        super().__init__()
        self.factor = gain

    def forward(self, image):
        return image * self.factor


class Keywords(Stage):
    def __init__(self, **options):
        super().__init__()
        self.gain = options.get("gain", 1)

    def forward(self, image):
        return image * self.gain


class LinearInFit(Head):
    def fit(self, x, y):
        self.layer = nn.Linear(x.shape[1], int(y.max()) + 1)
        self.solve(x, y)

    def solve(self, x, y):
        centres = torch.stack([x[y == index].mean(0) for index in y.unique()])
        self.layer.weight.copy_(2 * centres)
        self.layer.bias.copy_(-centres.square().sum(1))

    def forward(self, x):
        return self.layer(x).softmax(1)


class LazyLinear(LinearInFit):
    def __init__(self):
        super().__init__()
        self.layer = nn.LazyLinear(4)

    def fit(self, x, y):
        self.layer(x)
        self.solve(x, y)


class Forest(Head):
    def fit(self, x, y):
        from sklearn.ensemble import RandomForestClassifier

        self.forest = RandomForestClassifier(3, random_state=0).fit(x, y)

    def forward(self, x):
        return torch.from_numpy(self.forest.predict_proba(x))


class SmoothedVotes(KNN):
    halo = 1

    def forward_tile(self, tile, core):
        votes = self(tile.flatten(0, 1)).view(*tile.shape[:2], -1)
        return ops.box_mean(votes, 1)[core].flatten(0, 1)


class Listener(Callback):
    def on_train_epoch_end(self, trainer, module):
        CALLS.append("epoch")


class NotedCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, *arguments, **options):
        CALLS.append("checkpoint")
        super().save_checkpoint(*arguments, **options)
