"""A program that uses what commit a9819e3 added to the public interface, and passes on that commit.

Never edit it to make it pass: a failure here breaks users' programs.
"""

import csv
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import hsi_lightning as hsi
from hsi_lightning import features, heads, networks, ops

HERE = Path(__file__).parent
SCRIPTS = Path(hsi.__file__).parents[1]
QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}
pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning")


@pytest.fixture
def parts(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    return importlib.import_module("parts_a9819e3")


@pytest.fixture
def table(files):
    np.save("other.npy", files[0][:30, :40])
    np.save("other_labels.npy", files[1][:30, :40])
    np.save("white.npy", np.full((2, 1, 24), 5000.0))
    np.save("dark.npy", np.full((2, 1, 24), 100.0))
    rows = ["image,labels,group", "cube.npy,labels.npy,a", "other.npy,other_labels.npy,b"]
    Path("images.csv").write_text("\n".join(rows))
    return "images.csv"


def run(*command):
    done = subprocess.run(command, env=os.environ, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_session_auto_and_suggestions(files):
    scene = hsi.read_scene(*files, mask_fill=False, clip_outliers=False, quiet=True)
    session = hsi.Session(scene, device="cpu", memory_gb=1, share=True)
    split = hsi.split(scene, "patches", count=2, size=3, seed=1)
    assert int(np.flatnonzero(split.train).sum()) == 65361, "a seed gives another split"
    with hsi.show_progress():
        model = session.fit(split.train, method="auto", seed=1)
    assert isinstance(model, hsi.Classifier)
    class_ids, shares = session.predict(model), session.predict_proba(model)
    assert hsi.score(split.test, class_ids)["oa"] > 0.95
    np.testing.assert_array_equal(np.take(model.class_ids, shares.argmax(2)), class_ids)
    same = model.predict_proba(session.scene, band_axis="last", memory_gb=1, resample=False)
    np.testing.assert_allclose(same, shares, atol=1e-5)
    np.testing.assert_allclose(model(torch.tensor(files[0])), shares, atol=1e-5)
    assert hsi.suggest(model, scene, count=3, among=split.test > 0).shape == (3, 2)
    assert model.head.explanation()
    assert model.head.disputes() == []

    tuned = {"features": [features.MultiScale(components=4)], "head": heads.Blend(max_pixels=50)}
    assert hsi.score(split.test, session.predict(session.fit(**tuned)))["oa"] > 0.95
    folds = hsi.split(scene, "cv", folds=3)
    assert (folds.folds.max(), folds.units.max(), len(list(folds.rounds()))) == (3, 12, 3)


def test_many_images_and_references(files, table):
    scene = hsi.read_images(table, white="white.npy", dark="dark.npy")
    split = hsi.split(scene, "count", count=5)
    assert split.train.shape == scene.labels.shape == scene.cube.shape[:2] == (74, 44)
    assert len(list(hsi.split(scene, "images").rounds())) == 2
    maps = hsi.fit(scene, split.train, method="pca").predict(scene)
    assert [each.shape for each in maps] == [(36, 44), (30, 40)]

    session = hsi.Session([files[0], "other.npy"])
    model = session.fit([files[1], None], method="pca", head="knn")
    assert hsi.score(files[1][:30, :40], session.predict(model)[1])["oa"] > 0.95
    assert len(model.predict_proba([files[0], "other.npy"])) == 2


def test_users_own_classes_and_their_checks(files, parts):
    hsi.check_stage(parts.Smoothing(), channels=6, tolerance=1e-3)
    hsi.check_head(parts.Centroids(), channels=6, tolerance=1e-3)
    options = {"patch_size": 3, "epochs": 6, "batch_size": 16, "optimiser": "adam"}
    options |= {"learning_rate": 0.02, "weight_decay": 0.0, "schedule": "cosine"}
    options |= {"class_weights": "balanced", "label_smoothing": 0.0, "flips": True}
    options |= {"rotations": True, "standardise": True, "spectrum_weight": 1, "validation": 0.1}
    train = hsi.split(hsi.read_scene(*files), "count", count=20).train
    stages = [parts.Smoothing(), features.PCA(4)]
    for head in (
        parts.Centroids(),
        heads.Network(parts.Trunked, **options),
        parts.FocalNetwork(parts.Net, **options),
    ):
        model = hsi.fit(files[0], train, features=stages, head=head, trainer={"max_epochs": 8})
        model.save("m")
        assert hsi.score(files[1], hsi.load("m", trust=True).predict(files[0]))["oa"] > 0.8


def test_networks_and_ops():
    patches = torch.rand(2, 12, 9, 9)
    for network in (
        networks.HybridSN(channels=12, classes=3, patch_size=9, dropout=0.1),
        networks.SSRN(channels=12, classes=3, patch_size=9, dropout=0.1),
        networks.SSFTT(channels=12, classes=3, patch_size=9, tokens=2, dropout=0.1),
        networks.IMNet(12, 3, 9, filters=(4, 4), hidden=8, dropout=0.1),
    ):
        assert network(patches).shape == (2, 3)
    image = torch.rand(8, 9, 3)
    weights = ops.neighbour_distances(image).nan_to_num()
    assert ops.separable_smooth(image=image, weights=weights, strength=2.0).shape == image.shape
    assert features.WLS(solver="separable").halo


@pytest.mark.parametrize("is_network", [False, True])
def test_a_trainer_of_ones_own(files, parts, is_network):
    scene = hsi.read_scene(*files)
    split = {"name": "count", "count": 20}
    data = hsi.SceneDataModule(scene, split, seed=1, batch_size=16, validation=0.2, memory_gb=1)
    if is_network:
        model = hsi.Classifier([features.PCA(4)], heads.Network(parts.Net, 3, epochs=8))
    else:
        model = hsi.Classifier.from_method("pca", features="pca", head="knn")
    best = ModelCheckpoint(monitor="validation/loss")
    trainer = Trainer(callbacks=[best, EarlyStopping("validation/accuracy", patience=9)], **QUIET)
    trainer.fit(model, data)
    assert trainer.callback_metrics.keys() >= {"train/loss", "train/accuracy"}
    assert trainer.validate(model, data)[0].keys() == {"validation/loss", "validation/accuracy"}
    (scores,) = trainer.test(model, data, ckpt_path="best")
    assert scores.keys() == {"test/oa", "test/aa", "test/kappa"}
    class_ids = torch.cat(trainer.predict(model, data)).numpy()
    assert scores["test/oa"] == pytest.approx(hsi.score(data.split.test, class_ids)["oa"])
    loaded = hsi.Classifier.load_from_checkpoint(best.best_model_path, trust=True)
    np.testing.assert_array_equal(loaded.predict(scene), class_ids)


def test_commands_keys_and_output_fields(table):
    run(
        *[sys.executable, SCRIPTS / "train.py", "method=auto", "head.max_pixels=100"],
        *["features.multiscale.components=4", "data=images", f"data.table={table}"],
        *["data.white=white.npy", "data.dark=dark.npy", "data.mask_fill=false"],
        *["data.clip_outliers=false", "split.folds=2", "output_dir=a"],
    )
    result = json.loads(Path("a/seed_0/result.json").read_text())
    assert result.keys() >= {"images", "cross_validation", "label_next", "disputes", "explanation"}
    assert result["cross_validation"].keys() >= {"folds", "groups", "interval"}
    assert result["label_next"][0].keys() >= {"image", "row", "col", "first", "p_first", "second"}
    assert result["images"][0].keys() >= {"name", "map", "oa", "aa", "unlikeness", "areas"}
    assert result["images"][0]["areas"][0].keys() >= {"id", "name", "pixels", "square_metres"}
    assert set(np.load("a/seed_0/split.npz")) >= {"train", "test", "folds", "units"}
    for name in ("maps/cube.tif", "maps/other.tif", "images.csv", "label_next.csv"):
        assert Path("a/seed_0", name).exists()
    curves = EventAccumulator("a/tensorboard/seed_0").Reload().Tags()["scalars"]
    assert {"train/loss", "train/accuracy", "test/oa"} <= set(curves)

    run(
        *[sys.executable, SCRIPTS / "predict.py", "model=a/seed_0/model.safetensors"],
        *[f"image={table}", "output=maps/", "format=npy", "confidence=maps/", "probabilities=p/"],
        *["white=white.npy", "data.dark=dark.npy", "mask_fill=false", "resample=false"],
    )
    assert np.load("p/other.probabilities.npy").shape == (30, 40, 4)
    assert np.load("maps/other.confidence.npy").shape == np.load("maps/other.npy").shape
    with Path("maps/areas.csv").open() as file:
        row = next(csv.DictReader(file))
    assert row.keys() >= {"image", "map", "status", "cause", "unlike", "unlikeness"}
    assert row.keys() >= {"unmapped_pixels", "Class 10 pixels"}

    inspect = Path(sys.executable).with_name("hsi-inspect")
    assert "24 bands" in run(inspect, "cube.npy", "labels.npy", "data.nodata=0", "output=i.png")
    assert Path("i.png").exists()
