import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.torch
import torch

import hsi_lightning as hsi
from hsi_lightning.heads import Network
from hsi_lightning.model.saving.file import DESCRIPTION
from tests import own
from tests.support import FIXTURES, ROOT, fields_scene


@pytest.fixture
def model(files):
    scene = hsi.read_scene(*files, drop_bands="2")
    scene.cube = replace(scene.cube, wavelengths=np.arange(24) * 10.0 + 400)
    fitted = hsi.fit(scene, method="pca", head="knn")
    fitted.save("m.safetensors")
    return fitted


def edit(change):
    with safetensors.safe_open("m.safetensors", "pt") as file:
        header = file.metadata()
    description = json.loads(header[DESCRIPTION])
    change(description)
    tensors = safetensors.torch.load_file("m.safetensors")
    safetensors.torch.save_file(
        tensors, "edited.safetensors", header | {DESCRIPTION: json.dumps(description)}
    )
    return "edited.safetensors"


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("models-*/*.safetensors")), ids=lambda p: p.stem
)
def test_stored_models_still_give_their_maps(path):
    stored = np.load(path.parent / "maps.npz")
    assert (hsi.load(path).predict(stored["cube"]) == stored[path.stem]).mean() > 0.995


def test_a_newer_format_is_refused(model):
    with pytest.raises(hsi.InputError, match=r"has format 99.*Upgrade"):
        hsi.load(edit(lambda d: d.update(format=99)))


def test_foreign_code_is_not_imported_without_trust(model, tmp_path, monkeypatch):
    (tmp_path / "foreign.py").write_text(
        "open('ran', 'w').close()\nfrom hsi_lightning.heads import KNN"
    )
    monkeypatch.syspath_prepend(tmp_path)
    path = edit(lambda d: d["head"].update(_target_="foreign.KNN"))
    with pytest.raises(hsi.InputError, match="trust=true"):
        hsi.load(path)
    assert not (tmp_path / "ran").exists()
    assert hsi.load(path, trust=True).class_ids == model.class_ids


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[: len(data) // 2], "damaged or truncated"),
        (lambda data: data[:-40] + bytes([data[-40] ^ 1]) + data[-39:], "checksum"),
        (lambda data: b"", "empty"),
        (lambda data: safetensors.torch.save({"a": torch.ones(1)}), "not an hsi-lightning model"),
    ],
)
def test_a_damaged_file_is_named(model, tmp_path, damage, cause):
    (tmp_path / "bad.safetensors").write_bytes(damage((tmp_path / "m.safetensors").read_bytes()))
    with pytest.raises(hsi.InputError, match=f"bad.safetensors.*{cause}"):
        hsi.load("bad.safetensors")


def test_dropped_bands_are_remembered(model, files):
    cube = files[0].astype(float)
    cube[..., 1] = np.nan
    np.testing.assert_array_equal(hsi.load("m.safetensors").predict(cube), model.predict(files[0]))


def test_bands_first_is_told_from_the_band_count(model, files):
    expected = model.predict(files[0])
    np.testing.assert_array_equal(model.predict(files[0].transpose(2, 0, 1)), expected)
    np.testing.assert_array_equal(
        model.predict(hsi.read_scene(files[0].transpose(2, 0, 1))), expected
    )
    with pytest.raises(hsi.InputError, match="band_axis=first"):
        model.predict(files[0][:24])
    np.testing.assert_array_equal(model.predict(files[0][:24], band_axis="last"), expected[:24])


def test_another_sensor_is_refused_with_both_sets_of_figures(model, files):
    with pytest.raises(hsi.InputError, match=r"has 20 bands.*24 bands from 400 to 630 nm"):
        model.predict(fields_scene(bands=20)[0])
    scene = hsi.read_scene(files[0])
    scene.cube = replace(scene.cube, wavelengths=np.arange(24) * 10.0 + 900)
    with pytest.raises(hsi.InputError, match=r"900 to 1130 nm.*400 to 630 nm"):
        model.predict(scene)


def test_other_units_are_noticed(model, files, caplog):
    model.predict(files[0])
    assert "same units" not in caplog.text
    model.predict(files[0] / 10_000)
    assert "same units" in caplog.text


def test_a_crop_is_mapped_with_the_stored_statistics(model, files):
    np.testing.assert_array_equal(model.predict(files[0][:9, :9]), model.predict(files[0])[:9, :9])


def test_a_stored_model_of_a_users_own_classes_gives_its_map(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests" / "released")
    model = hsi.load(FIXTURES / "own-model-1" / "model.safetensors", trust=True)
    expected = np.load(FIXTURES / "own-model-1" / "map.npz")["map"]
    np.testing.assert_array_equal(model.predict(FIXTURES / "run-1" / "cube.npy"), expected)


def test_a_tilde_is_the_home_folder(model, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    model.save("~/m")
    assert (tmp_path / "home" / "m").is_file()


def test_tensors_are_saved_though_they_were_not_declared(files):
    model = hsi.fit(*files, features=[own.UndeclaredTensor()], head="knn")
    model.save("m")
    np.testing.assert_array_equal(
        hsi.load("m", trust=True).predict_proba(files[0]), model.predict_proba(files[0])
    )


def local_stage():
    class Local(own.UndeclaredTensor):
        pass

    return Local()


@pytest.mark.parametrize(
    ("stage", "head", "remedy"),
    [
        (own.NumpyState(), "knn", "NumpyState depends on mean.*in tensors"),
        (own.ForgetsItsArgument(3), "knn", "does not keep an argument.*self.radius = radius"),
        (own.Keywords(gain=3), "knn", "Keywords depends on gain.*argument of the constructor"),
        (local_stage(), "knn", "top level of a module"),
        (own.UndeclaredTensor(), own.LinearInFit(), "makes the module layer.*LazyLinear"),
        (own.UndeclaredTensor(), own.Forest(), "Forest depends on forest"),
        (own.UndeclaredTensor(), Network(own.Net(24, 4, 3), 3, 1), "Give a network as its class"),
        (own.UndeclaredTensor(), Network(lambda *a: own.Net(*a), 3, 1), "top level of a module"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_model_that_would_not_survive_saving_is_refused_with_the_remedy(
    files, stage, head, remedy
):
    model = hsi.fit(*files, features=[stage], head=head)
    with pytest.raises(hsi.InputError, match=remedy):
        model.save("m")
    assert not Path("m").exists()


def test_a_lazy_layer_is_the_remedy_for_a_head_that_makes_a_layer_in_fit(files):
    model = hsi.fit(*files, method="pca", head=own.LazyLinear())
    model.save("m")
    np.testing.assert_array_equal(
        hsi.load("m", trust=True).predict(files[0]), model.predict(files[0])
    )
