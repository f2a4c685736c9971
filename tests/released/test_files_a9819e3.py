"""Files that commit a9819e3 wrote. Never write them again: users have ones like them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hsi_lightning as hsi
from tests.processes import command
from tests.support import FIXTURES, read_tif

RUNS = {
    "cv": "method=auto features.multiscale.components=3 head.max_pixels=24 data=file "
    "data.image=a.npy data.labels=a_labels.npy split=cv split.folds=3",
    "images": "method=pca head=knn head.max_pixels=24 data=images data.table=images.csv",
}


@pytest.fixture(autouse=True)
def _stored():
    shutil.copytree(FIXTURES / "release-a9819e3", ".", dirs_exist_ok=True)


@pytest.mark.parametrize("name", ["auto", "network", "many_images"])
def test_a_model_gives_its_probabilities_and_does_so_when_saved_again(name):
    expected = np.load("probabilities.npz")[name]
    hsi.load(f"{name}.safetensors").save("again")
    for path in (f"{name}.safetensors", "again"):
        np.testing.assert_allclose(hsi.load(path).predict_proba("b.npy"), expected, atol=2e-3)


def test_a_checkpoint_gives_its_probabilities():
    found = hsi.Classifier.load_from_checkpoint("auto.ckpt").predict_proba("b.npy")
    np.testing.assert_allclose(found, np.load("probabilities.npz")["auto"], atol=2e-3)


@pytest.mark.parametrize(("name", "stored_map"), [("cv", "map.tif"), ("images", "maps/a.tif")])
def test_a_run_is_known_as_finished_and_its_model_gives_its_map(name, stored_map):
    before = Path(name, "metrics.json").read_bytes()
    assert "already finished" in command("train", *RUNS[name].split(), f"output_dir={name}")
    assert Path(name, "metrics.json").read_bytes() == before
    found = hsi.load(f"{name}/seed_0/model.safetensors").predict("a.npy")
    np.testing.assert_array_equal(found, read_tif(f"{name}/seed_0/{stored_map}"))
