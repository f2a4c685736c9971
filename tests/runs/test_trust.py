"""A run never deletes a file that it did not write, and never hands back a stale result."""

import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
import rasterio.shutil
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytorch_lightning import Callback

import hsi_lightning as hsi
from hsi_lightning.runs import training
from tests.support import (
    FILES,
    FIXTURES,
    config,
    fields_scene,
    quick,
    read_tif,
    snapshot,
    train,
    write_layer,
    write_tif,
)

KNN = ["method=pca", "head=knn"]
GIS = """
import sqlite3, sys
layer = sqlite3.connect("f.gpkg", isolation_level=None)
layer.execute("pragma journal_mode=wal")
print(layer.execute("select count(*) from f").fetchall())
sys.stdin.readline()
print(layer.execute("delete from f where crop = 'c'").rowcount)
sys.stdin.read()
"""
FOREIGN = (
    *(
        "figures/thesis.pdf",
        "figures/spectra_old.png",
        "seed_0_best/model.safetensors",
        "seed_0.zip",
    ),
    *("seed_0/notes.txt", "seed_7/map.png", "tensorboard/mine/log", "notes.txt"),
)


def plant(*names):
    paths = [Path("run", name) for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"mine")
    return dict.fromkeys(paths, b"mine")


def test_another_programs_config_does_not_make_a_folder_ours(files):
    mine = plant("figures/thesis.pdf")
    Path("run/config.yaml").write_text("format: 1\ntitle: thesis\n")
    with suppress(hsi.InputError):
        train(*FILES, *KNN)
    assert snapshot("run") == mine | {Path("run/config.yaml"): b"format: 1\ntitle: thesis\n"}


@pytest.mark.parametrize("is_of_the_release", [False, True])
def test_overwriting_leaves_foreign_files_wherever_they_lie(files, is_of_the_release):
    if is_of_the_release:
        shutil.copytree(FIXTURES / "run-1", ".", dirs_exist_ok=True)
    else:
        train(*FILES, *KNN)
    mine = plant(*FOREIGN)
    train(*FILES, *KNN, "seed=1", "overwrite=true")
    assert snapshot("run").items() >= mine.items()
    assert not Path("run/seed_0/model.safetensors").exists()


def test_a_map_that_the_user_edited_is_theirs(files):
    train(*FILES, *KNN)
    mine = plant("seed_0/map.tif")
    with pytest.raises(hsi.InputError, match=r"map\.tif has been changed"):
        train(*FILES, *KNN, "overwrite=true")
    assert snapshot("run").items() >= mine.items()


@pytest.mark.parametrize("edit", ["swap", "relabel"])
def test_masks_count_by_their_role_and_by_the_labels_under_them(files, edit):
    top = np.indices(files[1].shape)[0] < 18
    np.save("top.npy", top), np.save("bottom.npy", ~top)
    masks = ["split=masks", "split.train=top.npy", "split.test=bottom.npy"]
    train(*FILES, *KNN, *masks)
    if edit == "swap":
        masks += ["split.train=bottom.npy", "split.test=top.npy"]
    else:
        np.save("labels.npy", files[1][:, ::-1])
    with pytest.raises(hsi.InputError, match=r"Only the .*labels have changed.* overwrite=true"):
        train(*FILES, *KNN, *masks)


def test_edits_that_a_gis_still_holds_in_the_geopackages_log_count(files):
    write_tif("cube.tif", files[0])
    write_layer("f.gpkg", [shapely.box(x, 2, x + 3, 6) for x in (2, 13, 24)], crop=["a", "b", "c"])
    arguments = ["data=file", "data.image=cube.tif", "data.labels=f.gpkg", "split=all", *KNN]
    # Another process, since two SQLite libraries in one would not see each other's locks.
    with subprocess.Popen([sys.executable, "-uc", GIS], stdin=PIPE, stdout=PIPE, bufsize=0) as gis:
        gis.stdout.readline()
        train(*arguments)
        stored = Path("f.gpkg").read_bytes()
        gis.stdin.write(b"save\n")
        gis.stdout.readline()
        assert Path("f.gpkg").read_bytes() == stored
        with pytest.raises(hsi.InputError, match="Only the labels have changed"):
            train(*arguments)
        assert len(train(*arguments, "overwrite=true")["runs"][0]["per_class"]) == 2


def test_a_vrts_source_counts_and_a_file_that_was_only_saved_again_does_not(files):
    rasterio.shutil.copy(write_tif("cube.tif", files[0]), "cube.vrt", "VRT")
    arguments = [*FILES, *KNN, "data.image=cube.vrt"]
    first = train(*arguments)
    write_tif("cube.tif", files[0], compress="deflate")
    assert train(*arguments) == first
    write_tif("cube.tif", files[0][::-1])
    with pytest.raises(hsi.InputError, match=r"the cube \(its contents changed\)"):
        train(*arguments)


def test_the_order_of_the_stages_counts(files):
    pca = "+features.a._target_=hsi_lightning.features.PCA"
    scaled = "+features.b._target_=hsi_lightning.features.Standardise"
    train(*FILES, *KNN, pca, scaled)
    with pytest.raises(hsi.InputError, match="the order of the stages"):
        train(*FILES, *KNN, scaled, pca)


def test_a_folder_of_the_release_notices_new_labels():
    shutil.copytree(FIXTURES / "run-1", ".", dirs_exist_ok=True)
    np.save("labels.npy", np.load("labels.npy")[::-1])
    with pytest.raises(hsi.InputError, match="Only the labels have changed"):
        train(*FILES, *KNN, "split=count")


def test_seeds_of_two_versions_are_not_averaged_in_silence(files):
    train(*FILES, *KNN, "repeats=2")
    first = Path("run/seed_0/result.json")
    first.write_text(json.dumps(json.loads(first.read_text()) | {"version": "0.1.0"}))
    Path("run/metrics.json").unlink(), Path("run/seed_1/result.json").unlink()
    assert "seed 0 by 0.1.0" in " ".join(train(*FILES, *KNN, "repeats=2")["notes"])


class AnHourThenStop(Callback):
    """Moves the clock on during the first epoch, and presses Ctrl-C in the second."""

    hours = 0

    def on_train_epoch_start(self, trainer, module):
        if not AnHourThenStop.hours:
            AnHourThenStop.hours = 1
        elif not trainer.ckpt_path:
            raise KeyboardInterrupt


def test_a_resumed_networks_seconds_include_its_earlier_epochs(files, monkeypatch):
    clock = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600 * AnHourThenStop.hours)
    stop = "+trainer.callbacks=[{_target_:tests.runs.test_trust.AnHourThenStop}]"
    arguments = [*FILES, *quick("im", "head.epochs=3"), "split=count", stop]
    with pytest.raises(KeyboardInterrupt):
        train(*arguments)
    assert 3600 < train(*arguments)["mean"]["seconds"] < 7200


@contextmanager
def failing(names, after, error):
    """The calls of these functions of ``os`` raise, from the one after so many."""
    calls = itertools.count()

    def guarded(function):
        def call(*arguments, **options):
            if next(calls) >= after:
                raise error
            return function(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in names:
            patch.setattr(os, name, guarded(getattr(os, name)))
        yield


def test_a_full_disk_at_any_write_leaves_the_earlier_results_whole(files):
    train(*FILES, *KNN, to="earlier")
    settings = config(*FILES, *KNN, "head.k=3", "overwrite=true", "output_dir=run")
    for writes in itertools.count():
        shutil.rmtree("run", ignore_errors=True)
        before = snapshot(shutil.copytree("earlier", "run"))
        with failing(["fsync"], writes, OSError(errno.ENOSPC, "No space left on device")):
            try:
                training.train(settings)
                break
            except hsi.InputError as error:
                message = str(error)
        assert "could not be written: No space left on device" in message
        assert snapshot("run").items() >= before.items()
    assert writes > 12
    assert hsi.load("run/seed_0/model.safetensors").head.k == 3


STEPS = st.one_of(
    st.tuples(st.just("train"), st.booleans(), st.just(10_000) | st.integers(0, 110)),
    st.tuples(st.just("edit"), st.sampled_from(["cube", "labels", "k"])),
    st.tuples(st.just("plant"), st.sampled_from(FOREIGN)),
)
WHOLE, REPLACING = ("train", False, 10_000), ("train", True, 10_000)


@settings(max_examples=5)
@given(st.lists(STEPS, min_size=3, max_size=7))
@example([WHOLE, ("edit", "labels"), ("train", True, 30), WHOLE, ("edit", "labels"), REPLACING])
@example(
    [WHOLE, ("plant", FOREIGN[4]), ("edit", "cube"), ("train", True, 75), ("edit", "cube"), WHOLE]
)
@example([("train", False, 28), ("edit", "k"), WHOLE, ("train", True, 100), WHOLE])
def test_after_any_sequence_foreign_files_are_intact_and_a_result_is_a_fresh_runs(steps):
    state, mine = {"cube": 0, "labels": 0, "k": 0}, {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for action, *details in [*steps, WHOLE]:
            cube, labels = fields_scene(18, 20, 6, noise=900, seed=state["cube"])
            labels[: 6 * state["labels"]] = 0
            np.save("cube.npy", cube), np.save("labels.npy", labels)
            if action == "edit":
                state[details[0]] ^= 1
            elif action == "plant":
                mine |= plant(details[0])
            else:
                check_run(hsi.read_scene(cube, labels), 1 + 2 * state["k"], *details)
            assert snapshot("run").items() >= mine.items()


def check_run(scene, k, overwrite, operations):
    """The job is killed after so many operations on files, and can then tidy nothing up."""
    arguments = [*FILES, *KNN, f"head.k={k}", "repeats=2", "split=count", f"overwrite={overwrite}"]
    try:
        with failing(["replace", "rename", "unlink"], operations, KeyboardInterrupt()):
            metrics = train(*arguments)
    except KeyboardInterrupt:
        return
    except hsi.InputError as error:
        if overwrite or "overwrite=true" not in str(error):
            raise
        return
    for seed, run in enumerate(metrics["runs"]):
        split = hsi.split(scene, "count", count=5, seed=seed)
        fresh = hsi.fit(scene, split.train, method="pca", head=hsi.heads.KNN(k)).predict(scene)
        np.testing.assert_array_equal(read_tif(f"run/seed_{seed}/map.tif"), fresh)
        np.testing.assert_array_equal(
            hsi.load(f"run/seed_{seed}/model.safetensors").predict(scene), fresh
        )
        assert run["oa"] == hsi.score(split.test, fresh)["oa"]
