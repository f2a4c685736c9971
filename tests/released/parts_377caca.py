"""Stages and heads as users wrote them for commit 377caca. Never edit this to make a test pass."""

import torch

from hsi_lightning import heads, ops
from hsi_lightning.features import PCA, Stage, labelled_pixels, sample_pixels


class Smoothing(Stage):
    shareable = True

    def __init__(self, radius=2):
        super().__init__()
        self.radius = radius
        self.declare("mean")

    @property
    def halo(self):
        return self.radius

    def fit(self, image, train_labels):
        self.mean = sample_pixels(image).mean(0)

    def forward(self, image):
        return ops.box_mean(image - self.mean, self.radius)


class ClassDistances(Stage):
    """Has a constant tensor and a diagnostic, neither of which needs saving."""

    def __init__(self):
        super().__init__()
        self.gain, self.seen = torch.tensor(2.0), []
        self.declare("centres")

    def fit(self, image, train_labels):
        x, y = labelled_pixels(image, train_labels)
        self.seen.append(tuple(image[:, :].shape))
        self.centres = torch.stack([x[y == index].mean(0) for index in y.unique()])

    def forward(self, image):
        return self.gain * (image[:, :, None] - self.centres).norm(dim=-1)


class SquashedPCA(PCA):
    def forward(self, image):
        return super().forward(image).tanh()


class Centroids(heads.Head):
    unlabelled_pixels = 50

    def __init__(self, sharpness=5.0):
        super().__init__()
        self.sharpness = sharpness
        self.declare("centres", "spread")

    def fit(self, x, y):
        self.centres = torch.stack([x[y == index].mean(0) for index in y.unique()])

    def refine(self, x, y, unlabelled):
        self.spread = unlabelled.std()

    def forward(self, x):
        return (-self.sharpness * torch.cdist(x, self.centres) / self.spread).softmax(1)

    def choices(self):
        return {"spread": float(self.spread)}


class ThreeNeighbours(heads.KNN):
    def __init__(self):
        super().__init__(k=3)


class SmallCNN(heads.CNN):
    def __init__(self):
        super().__init__(patch_size=5, filters=(8, 8), hidden=16, epochs=15, batch_size=16)
