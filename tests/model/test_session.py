"""Work is done once, is never stale, and never carries labels from one fit to the next."""

import copy
import pickle

import numpy as np
import pytest
import torch
from sklearn.svm import SVC

import hsi_lightning as hsi
from hsi_lightning.heads import KNN, KernelRidge, Network
from tests import own
from tests.support import fields_scene, parts, quick


@pytest.fixture(autouse=True)
def _no_calls_yet():
    own.CALLS.clear()


@pytest.fixture
def scene(files):
    return hsi.read_scene(*files)


def splits(scene):
    return [hsi.split(scene, "count", count=5, seed=seed) for seed in range(2)]


@pytest.mark.parametrize("reach", [0, 1])
def test_fit_then_predict_computes_the_features_once(files, reach):
    model = hsi.fit(*files, features=[own.Counting(reach)], head="knn")
    model.predict(files[0])
    model.predict_proba(files[0].copy())
    assert sum(own.counted("pixels")) < 1.1 * files[1].size


def test_a_session_does_the_label_free_work_once_and_without_labels(scene):
    session = hsi.Session(scene)
    for split in splits(scene):
        session.predict(session.fit(split.train, features=[own.Counting()], head="knn"))
    assert sum(own.counted("pixels")) < 1.1 * scene.labels.size
    assert own.counted("labels") == [0]


@pytest.mark.parametrize("source", ["array", "file"])
def test_an_edited_cube_is_never_mapped_from_old_features(files, source):
    cube = files[0] if source == "array" else "cube.npy"
    session = hsi.Session(cube)
    model = session.fit(files[1], method="mgfec", head="knn")
    before = session.predict(model)
    files[0][:] = files[0][:, ::-1].copy()
    np.save("cube.npy", files[0])
    expected = copy.deepcopy(model).predict(files[0].copy())
    assert (expected != before).mean() > 0.5
    np.testing.assert_array_equal(model.predict(cube), expected)
    np.testing.assert_array_equal(session.predict(model), expected)
    refitted = session.predict(session.fit(files[1], method="pca"))
    np.testing.assert_array_equal(refitted, hsi.fit(*files, method="pca").predict(files[0]))


def test_an_edited_model_is_never_mapped_from_old_features(scene):
    model = hsi.fit(scene, features=[hsi.features.PCA(3)], head="knn")
    before = model.predict(scene)
    model.features.stages[1].axes.neg_()
    assert (model.predict(scene) != before).mean() > 0.5


@pytest.mark.parametrize("method", ["mpri", "mgfec", "bgpca_nmi", "im_esi", "mnf_wls", "rpnet"])
def test_a_second_fit_in_a_session_equals_a_fit_alone(scene, method):
    session, (first, second) = hsi.Session(scene), splits(scene)
    session.fit(first.train, **parts(*quick(method)))
    shared = session.fit(second.train, seed=1, **parts(*quick(method)))
    alone = hsi.fit(scene, second.train, seed=1, **parts(*quick(method)))
    torch.testing.assert_close(shared.state_dict(), alone.state_dict(), atol=0, rtol=0)


def test_a_subclass_with_its_own_fit_is_not_shareable(scene):
    session = hsi.Session(scene)
    for split in splits(scene):
        model = session.fit(split.train, features=[own.SupervisedPCA()], head="knn")
        np.testing.assert_array_equal(model.features.stages[1].seen, split.train)


@pytest.mark.parametrize("stage", [own.FalselyShareable(), own.RandomAxes()])
def test_a_false_claim_to_be_shareable_leaks_nothing(scene, stage):
    session, (first, second) = hsi.Session(scene), splits(scene)
    earlier = session.fit(first.train, features=[stage], head="knn").features.state_dict()
    shared = session.fit(second.train, features=[stage], head="knn", seed=1).features.state_dict()
    alone = hsi.fit(scene, second.train, features=[stage], head="knn", seed=1).features.state_dict()
    torch.testing.assert_close(shared, alone, atol=0, rtol=0)
    assert any(not torch.equal(earlier[key], shared[key]) for key in shared)


@pytest.mark.parametrize("head", [KNN(), Network(own.Net, 3, epochs=4)])
def test_a_frozen_encoder_is_a_stage(scene, head):
    encoder = own.Encoder()
    model = hsi.fit(scene, features=[encoder], head=head)
    torch.testing.assert_close(model.features.stages[1].state_dict(), encoder.state_dict())
    model.save("m")
    prediction = hsi.load("m", trust=True).predict(scene)
    np.testing.assert_array_equal(prediction, model.predict(scene))
    assert hsi.score(scene.labels, prediction)["oa"] > 0.9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"head": own.Net(3, 4, 5)}, r"head is a Net.*hsi.heads.Network\(Net"),
        ({"head": own.Net}, r"head is the class Net.*hsi.heads.Network\(Net"),
        ({"head": SVC()}, "head is a SVC.*Pass hsi.heads.Estimator"),
        ({"head": KNN}, r"Give one: KNN\(...\)"),
        ({"head": "network"}, "needs head.network._target_"),
        ({"features": [hsi.features.PCA]}, r"features\[0\] is the class PCA"),
        ({"features": [torch.nn.ReLU()]}, r"features\[0\] is a ReLU, which is not a Stage"),
        ({"trainer": {"max_epoch": 1}}, "Did you mean max_epochs"),
        ({"trainer": {"devices": 2}}, "trainer.devices cannot be used here"),
        (
            {"head": Network(torch.nn.Conv2d, 3)},
            "Conv2d turns patches of 2 x 3 x 3 x 3 into 2 x 4 x 1",
        ),
        ({"head": Network(torch.nn.ReLU)}, r"cannot be made as Net\(channels"),
        ({"head": Network(own.Net, class_weights=[1, 2])}, "has 2 values, but 4 classes"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(scene, arguments, cause):
    with pytest.raises(hsi.InputError, match=cause):
        hsi.fit(scene, method="pca", **arguments)


def test_equations_without_a_solution_are_named():
    cube, labels = fields_scene(noise=0)
    with pytest.raises(hsi.InputError, match=r"KernelRidge could not be fitted.*raise its ridge"):
        hsi.fit(cube, labels, method="spectral", head=KernelRidge(gamma=1, ridge=1e-30))
    with pytest.raises(hsi.InputError, match="LDA could not be fitted"):
        hsi.fit(cube, labels, features=[hsi.features.LDA(1e-30)], head="knn")


def test_bands_that_do_not_fit_the_folded_patch_are_named(caplog):
    head = hsi.heads.CNN(patch_size=5, epochs=1, filters=(2, 2))
    hsi.fit(*fields_scene(bands=30), method="spe", head=head)
    assert "first 25 of the spectrum's 30 bands. head.patch_size=7" in caplog.text


@pytest.mark.parametrize("method", ["mgfec", "mnf_wls", "im_esi"])
def test_the_default_type_and_the_users_random_numbers_do_not_matter(scene, method):
    train = splits(scene)[0].train
    expected = hsi.fit(scene, train, **parts(*quick(method))).predict(scene)
    torch.set_default_dtype(torch.float64)
    try:
        before = torch.manual_seed(77).get_state()
        found = hsi.fit(scene, train, **parts(*quick(method))).predict(scene)
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    np.testing.assert_array_equal(found, expected)
    assert torch.equal(torch.get_rng_state(), before)


def test_a_model_and_a_scene_can_be_sent_to_another_process(files):
    np.savez("both.npz", cube=files[0], labels=files[1])
    scene = hsi.read_scene("both.npz", "both.npz")
    model = hsi.fit(scene, method="pca", head="knn")
    sent_model, sent_scene = pickle.loads(pickle.dumps((model, scene)))
    np.testing.assert_array_equal(sent_model.predict(sent_scene), model.predict(scene))
