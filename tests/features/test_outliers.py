import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import hsi_lightning as hsi
from hsi_lightning.features.unit_range import _extremes
from tests.support import FILES, train


def targets(bands):
    """Two bright objects of 4 x 4 pixels on a dull background, in these bands."""
    cube = np.random.default_rng(0).normal(0.1, 0.01, (200, 200, 20)).astype(np.float32)
    labels = np.zeros((200, 200), int)
    labels[:4, :4], labels[50:54, 50:54], labels[90:94, 90:94] = 1, 2, 3
    for class_id, level in ((2, 0.4), (3, 0.8)):
        cube[labels == class_id, bands] += level
    return cube, labels


@pytest.mark.parametrize("bands", [slice(None), slice(7, 8)], ids=["broad", "one line"])
def test_small_bright_classes_are_never_flattened(bands):
    cube, labels = targets(bands)
    prediction = hsi.fit(cube, labels, features=[], head=hsi.heads.KNN(5)).predict(cube)
    np.testing.assert_array_equal(prediction, np.maximum(labels, 1))


def test_a_material_keeps_its_contrast_though_it_has_no_label():
    cube, labels = targets(slice(None))
    labels[50:], labels[10:14, :4] = 0, 2
    scaled = hsi.fit(cube, labels, features=[], head="knn").features(torch.tensor(cube))
    assert 1 < scaled[50:54, 50:54].min() < scaled[50:54, 50:54].max() < scaled[90:94, 90:94].min()


def test_faults_are_counted_and_can_be_kept(files):
    cube = files[0].copy()
    cube[range(7), range(7), range(7)] = 32767
    np.save("cube.npy", cube)
    assert "Clipped about 7 values" in train(*FILES, "method=pca", "head=knn")["notes"][0]
    assert not train(*FILES, "method=pca", "head=knn", "data.clip_outliers=false", to="kept")[
        "notes"
    ]
    highest = [
        hsi.load(f"{run}/seed_0/model.safetensors").scaling.high.max() for run in ("run", "kept")
    ]
    assert highest == [files[0].max(), 32767]


@given(rows=st.integers(1, 900), count=st.integers(1, 12), largest=st.booleans())
def test_the_extremes_are_those_of_a_full_sort(rows, count, largest):
    x = torch.randint(300, (rows + count, 3)).float()
    assert _extremes(x, count, largest).equal(x.sort(0, largest).values[:count].T)
