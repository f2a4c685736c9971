"""A program that uses the whole public interface of commit 377caca, and passes on that commit.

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
import yaml

import hsi_lightning as hsi
from hsi_lightning import features, heads, ops

HERE = Path(__file__).parent
SCRIPTS = Path(hsi.__file__).parents[1]


@pytest.fixture
def parts(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    return importlib.import_module("parts_377caca")


def run(script, *arguments):
    command = [sys.executable, SCRIPTS / f"{script}.py", *arguments]
    environment = os.environ | {"PYTHONPATH": str(HERE)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def accuracy_after_saving(files, **method):
    scene = hsi.read_scene(*files)
    split = hsi.split(scene, "count", count=20, seed=1)
    model = hsi.fit(scene, split.train, seed=1, device="cpu", memory_gb=1, **method)
    prediction = model.predict(scene, band_axis="last", memory_gb=1)
    model.save("model.safetensors")
    loaded = hsi.load("model.safetensors", trust=True, device="cpu")
    np.testing.assert_array_equal(loaded.predict("cube.npy"), prediction)
    assert loaded.class_ids == [c.id for c in loaded.classes] == [1, 10, 14, 300]
    assert loaded.halo == model.halo
    return hsi.score(split.test, prediction)["oa"]


def test_scenes_splits_and_scores(files):
    options = {"image_key": None, "labels_key": None, "band_axis": "last", "drop_bands": "1-2"}
    options |= {"nodata": -9999, "label_field": None, "label_nodata": 255, "encoding": None}
    scene = hsi.read_scene("cube.npy", labels="labels.npy", **options)
    np.testing.assert_array_equal(np.asarray(scene.cube), files[0])
    np.testing.assert_array_equal(scene.cube[:, :, 4:5], files[0][:, :, 4:5])
    np.testing.assert_array_equal(scene.labels, files[1])
    assert (scene.wavelengths, scene.georeference) == (None, None)
    assert [(c.id, c.name, len(c.colour)) for c in scene.classes][1] == (10, "Class 10", 3)

    splits = [
        hsi.split(scene, "fraction", fraction=0.1, seed=2),
        hsi.split(scene, "count", count=3),
        hsi.split(scene, "blocks", fraction=0.3, buffer=1, size=8),
        hsi.split(scene, "regions", fraction=0.5, buffer=0),
        hsi.split(scene, "auto", fraction=0.5),
        hsi.split(scene, "all"),
    ]
    drawn = [int(np.flatnonzero(split.train).sum()) for split in splits]
    assert drawn == [108647, 8736, 280660, 533610, 535671, 1074480], "a seed gives another split"
    masks = hsi.split(scene, "masks", train=splits[0].train, test=splits[0].test)
    np.testing.assert_array_equal(masks.test, splits[0].test)

    scores = hsi.score(masks.test, scene.labels, {1: "One"})
    assert scores.keys() >= {"oa", "aa", "kappa", "n_test", "per_class", "untested", "confusion"}
    assert scores["per_class"][0].keys() >= {"id", "name", "n_test", "precision", "recall", "f1"}
    assert hsi.load_scene("indian_pines").cube.shape == (145, 145, 200)
    assert issubclass(hsi.InputError, ValueError)
    assert hsi.__version__


def test_every_stage_with_every_option(files):
    scale = {"strength": 5, "guide_channels": 2, "along": "rows", "gain": 1}
    bands = features.InformativeBands(20, 0.1, bins=16, true_wavelengths=False, bands=(1, 5, 9))
    chains = [
        [features.MPRI(layers=1, windows=[3], betas=2.5, delta=0.3, iterations=2, ridge=0.1)],
        [features.MNF(components=4), features.WLS(scales=[scale], sharpness=1)],
        [features.PCA(components=3, whiten=True), features.GuidedFilter(radii=[1], eps=1e-4)],
        [features.LDA(ridge=0.1), features.MorphologicalProfile(radii=[1], reach=3)],
        [features.PCA(), features.RandomPatches(count=4, size=3)],
        [features.RPNet(layers=1, components=2, count=3, size=3)],
        [features.GroupedPCA(4, "nmi", "mrmr", 0.3, 10, cuts=[9], bins=8, positive_only=False)],
        [features.WithSpectrum(stage=bands), features.Standardise(power=0.5, over="image")],
        [features.Location()],
    ]
    for chain in chains:
        assert accuracy_after_saving(files, features=chain, head="knn") > 0.85, chain


def test_every_head_with_every_option(files):
    network = {"patch_size": 5, "filters": (8, 8), "hidden": 16, "dropout": 0.1, "epochs": 15}
    network |= {"batch_size": 16, "learning_rate": 0.01, "schedule": "constant"}
    network |= {"label_smoothing": 0.0, "spectrum_weight": 1.0, "validation": 0.1}
    for head in (
        heads.KNN(k=3, max_pixels=50),
        heads.SVM(C=10, gamma="scale", max_exact=6000),
        heads.KernelRidge(gamma=None, ridge=0.1, self_training=1, max_exact=6000),
        heads.NearFarRidge("scale", 0.01, self_training=0, max_exact=6000, far_channels=2),
        heads.CNN(**network),
    ):
        assert accuracy_after_saving(files, method="pca", head=head) > 0.85, head


def test_users_own_classes(files, parts):
    stages = [parts.Smoothing(1), parts.ClassDistances(), parts.SquashedPCA(3)]
    for head in (parts.Centroids(), parts.ThreeNeighbours(), parts.SmallCNN()):
        assert accuracy_after_saving(files, features=stages, head=head) > 0.85, head
    assert stages[0].mean is None


def test_stages_and_heads_as_plain_modules(files):
    cube, labels = torch.tensor(files[0]) / 4000, torch.tensor(files[1])
    mpri = features.MPRI(2, [3])
    mpri.fit(cube, labels)
    assert mpri(cube).shape == (36, 44, 6)
    x, y = features.labelled_pixels(mpri(cube), labels)
    head = heads.KNN()
    head.fit(x, y)
    assert torch.equal(head(x).argmax(1), y)
    assert features.sample_pixels(cube, 100).shape[1] == 24


def test_every_op():
    image = torch.rand(8, 9, 3)
    pixels, covariance = image.flatten(0, 1), torch.eye(3)
    codes = ops.quantise(samples=pixels, bins=4)
    weights = ops.neighbour_distances(guide=image).nan_to_num()
    results = [
        (ops.box_mean(image=image, radius=1), (8, 9, 3)),
        (ops.colour_matching(torch.tensor([500.0, 600.0])), (2, 3)),
        (ops.correlate(image=image, kernels=torch.rand(1, 2, 3, 3, 3)), (8, 9, 2)),
        (ops.entropy(codes=codes, bins=4), (3,)),
        (ops.guided_filter(image=image, guide=image[..., 0], radius=[1, 2], eps=0.1), (8, 9, 6)),
        (ops.mnf_axes(covariance=covariance, noise=covariance, count=2)[0], (3, 2)),
        (ops.nmi(a=codes, b=codes[:2], bins=4), (3, 2)),
        (ops.nmi_matrix(codes=codes, bins=4), (3, 3)),
        (ops.open_by_reconstruction(image, 1, steps=2), (8, 9, 3)),
        (ops.pad_symmetric(image=image, margin=1, dims=(0,)), (10, 9, 3)),
        (ops.pri_filter(image=image, window=3, beta=2, delta=0.1, iterations=1), (8, 9, 3)),
        (ops.principal_axes(covariance=covariance, count=2, whiten=True)[0], (3, 2)),
        (ops.rbf_kernel(a=pixels, b=pixels[:2], gamma=1.0), (72, 2)),
        (ops.regularised_lda(x=pixels, y=torch.arange(72) % 2, classes=2, ridge=0.1), (3, 1)),
        (ops.three_way_information(x=codes, y=codes, z=codes, bins=4), (3, 3, 3)),
        (ops.wls_smooth(image=image, weights=weights, strength=2.0), (8, 9, 3)),
    ]
    assert [result.shape for result, _ in results] == [shape for _, shape in results]


def test_commands_keys_and_output_fields(files):
    Path("my_conf/method").mkdir(parents=True)
    method = {
        "defaults": [{"/head": "svm"}],
        "features": {"smoothing": {"_target_": "parts_377caca.Smoothing", "radius": 1}},
    }
    Path("my_conf/method/smooth.yaml").write_text("# @package _global_\n" + yaml.safe_dump(method))
    keys = "image_key labels_key band_axis drop_bands nodata label_field label_nodata encoding"
    data = ["data=file", "data.image=cube.npy", "data.labels=labels.npy"]
    common = ["memory_gb=1", "overwrite=true", "trainer.accelerator=cpu", "trainer.devices=1"]
    run(
        "train",
        *["--config-dir", "my_conf", "method=smooth", "head.C=10", *data, *common],
        *[f"data.{key}=null" for key in keys.split()],
        *["split=count", "split.count=9", "seed=3", "repeats=2", "output_dir=a"],
        *["trainer.max_epochs=2", "+trainer.gradient_clip_val=1", "+my_note=hello"],
    )
    metrics = json.loads(Path("a/metrics.json").read_text())
    averaged = {"oa", "aa", "kappa", "location_oa", "within_halo", "seconds"}
    assert metrics["mean"].keys() >= averaged <= metrics["std"].keys()
    assert metrics.keys() >= {"format", "method", "head", "data", "split", "files", "versions"}
    assert metrics["files"].keys() >= {"cube.npy", "labels.npy"}
    result = json.loads(Path("a/seed_4/result.json").read_text())
    assert result.keys() >= {"seed", "oa", "n_train", "n_test", "per_class", "confusion", "halo"}
    assert result.keys() >= {"by_distance", "choices", "seconds", "untested", "split_sha256"}
    assert result["seconds"].keys() >= {"total", "fit", "map", "reused"}
    assert set(np.load("a/seed_3/split.npz")) >= {"train", "test"}
    with Path("a/per_class.csv").open() as file:
        assert next(csv.reader(file))[:7] == [
            "id",
            "name",
            "n_train",
            "n_test",
            "precision",
            "recall",
            "f1",
        ]
    for name in ("report.html", "figures", "config.yaml", "tensorboard", "seed_3/map.tif"):
        assert Path("a", name).exists()
    assert yaml.safe_load(Path("a/config.yaml").read_text())["my_note"] == "hello"

    model = "model=a/seed_3/model.safetensors"
    run("eval", model, *data, *common, "trust=true", "output_dir=b")
    assert json.loads(Path("b/metrics.json").read_text())["mean"]["oa"] > 0.9
    run(
        "predict",
        *[model, "image=cube.npy", "output=map.npy", "confidence=sure.npy", "trust=true", *common],
        *["image_key=null", "band_axis=last", "nodata=-9999"],
    )
    assert (np.load("map.npy") == files[1])[files[1] > 0].mean() > 0.9
    assert 0.5 < np.load("sure.npy").mean() <= 1
