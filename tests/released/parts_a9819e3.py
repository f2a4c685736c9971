"""Classes as users wrote them for commit a9819e3. Never edit this to make a test pass."""

import torch
from torch import nn

from hsi_lightning import features, heads, networks, ops


class Net(nn.Sequential):
    def __init__(self, channels, classes, patch_size, width=8):
        super().__init__(
            nn.Conv2d(channels, width, 3, padding=1),
            nn.BatchNorm2d(width),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(width * patch_size**2, classes),
        )


class Trunked(networks.TrunkNetwork):
    def __init__(self, channels, classes, patch_size):
        super().__init__()
        self.trunk = nn.Sequential(nn.Conv2d(channels, 8, 3), nn.ReLU())
        self.tail = nn.Sequential(nn.Flatten(), nn.Linear(8 * (patch_size - 2) ** 2, classes))


class Smoothing(features.Stage):
    """Its tensor is not declared, and it says all that a stage can say of itself."""

    shareable = costly = True

    def __init__(self, radius=1):
        super().__init__()
        self.radius = radius

    @property
    def halo(self):
        return self.radius

    @property
    def views(self):
        return {"local": slice(0, 3)}

    def fit(self, image, train_labels):
        self.mean = features.sample_pixels(image).mean(0)

    def forward(self, image):
        return ops.box_mean(image - self.mean, self.radius)

    def count_channels(self, inputs):
        return inputs

    def floats_per_pixel(self, inputs, outputs):
        return 8 * inputs

    def pieces(self):
        return ()

    def cautions(self):
        return ["Smoothing blurs edges."]


class Centroids(heads.Head):
    def fit_training_set(self, training):
        assert isinstance(training, heads.TrainingSet)
        assert (training.centre_channels, training.groups().shape) == (0, training.y.shape)
        self.centres = torch.stack(
            [training.x[training.y == k].mean(0) for k in training.y.unique()]
        )
        self.spread = training.sample(100).std()

    def forward(self, x):
        return (-5 * torch.cdist(x, self.centres) / self.spread).softmax(1)

    def explanation(self):
        return ["It takes the nearest mean."]


class FocalNetwork(heads.Network):
    def loss(self, logits, y):
        surprise = nn.functional.cross_entropy(logits, y, reduction="none")
        return ((1 - (-surprise).exp()) * surprise).mean()
