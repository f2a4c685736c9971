import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import hsi_lightning as hsi
from hsi_lightning import features
from hsi_lightning.tiling.executor import Executor
from hsi_lightning.tiling.pixels import pixels_at, sample_pixels
from tests import own
from tests.support import write_tif

LABELS = torch.arange(30 * 41).view(30, 41) % 7 % 4
steps = st.sampled_from([None, 1, 2, 5])
ends = st.none() | st.integers(-12, 12)


def indices(steps):
    one = st.integers(-3, 2) | st.builds(slice, ends, ends, steps)
    return one | st.lists(one, max_size=3).map(tuple) | st.tuples(st.just(...), one)


@pytest.fixture(autouse=True)
def _no_calls_yet():
    own.CALLS.clear()


def test_a_costly_result_is_computed_once_though_it_does_not_fit_and_is_shared():
    executor, image = Executor(memory_gb=1e-3, share=True), torch.rand(30, 41, 1)
    first = executor.fit(own.Counting(copies=200), image, LABELS)[:, :]
    assert torch.equal(executor.fit(own.Counting(copies=200), image, LABELS.flip(0))[:, :], first)
    assert sum(own.counted("pixels")) < 1.5 * 30 * 41
    assert own.counted("labels") == [0]
    assert executor.shared_time.seconds > 0


def test_shared_work_belongs_to_the_image_that_it_was_done_on():
    executor = Executor(share=True)
    for image in torch.rand(2, 30, 41, 2):
        assert torch.equal(executor.fit(own.Counting(), image, LABELS)[:, :], image)


def test_results_that_lie_unused_make_room_for_new_ones():
    executor, image = Executor(memory_gb=1e-3, share=True), torch.rand(30, 41, 1)
    for copies in (40, 41, 42):
        executor.fit(own.Counting(copies=copies), image, LABELS)[:, :]
    assert len(executor.cache.results) == 1


def test_features_are_computed_only_where_pixels_are_asked_for():
    image, mask = torch.rand(200, 200, 1), torch.zeros(200, 200, dtype=torch.bool)
    mask[3, 190] = mask[150, 2] = True
    picked = pixels_at(Executor(1e-2).apply(own.Counting(copies=200), image), mask.numpy())
    assert torch.equal(picked[:, :1], image[mask])
    assert sum(own.counted("pixels")) < 30


def test_a_sample_finds_the_few_valid_pixels_of_a_mostly_empty_image():
    image = torch.full((300, 300, 1), torch.nan)
    image[100:110, 100:110] = 1
    assert len(sample_pixels(image, 50)) >= 50


@given(seed=st.integers(0, 999), share=st.floats(0.1, 0.9), radius=st.integers(1, 3))
def test_beside_clouds_tiles_equal_the_whole(seed, share, radius):
    generator = torch.Generator().manual_seed(seed)
    image = torch.rand(40, 47, 2, generator=generator)
    cloud = hsi.ops.box_mean(torch.rand(40, 47, 1, generator=generator), 3)[..., 0]
    image[cloud < cloud.quantile(share)] = torch.nan
    stage = features.GuidedFilter(radius, eps=0.1)
    tiled, whole = (Executor(gb).apply(stage, image)[:, :] for gb in (1e-6, 2))
    torch.testing.assert_close(tiled, whole, equal_nan=True)


@settings(max_examples=100)
@given(index=indices(steps))
def test_a_stages_image_is_indexed_like_a_tensor(index):
    image = torch.arange(9 * 10 * 3.0).view(9, 10, 3)
    assert torch.equal(Executor(1e-6).apply(own.Counting(), image)[index], image[index])


@settings(max_examples=60)
@given(index=indices(steps | st.sampled_from([-1, -3])))
def test_a_cube_is_indexed_like_an_array(index):
    values = np.arange(9 * 10 * 3, dtype=np.int16).reshape(9, 10, 3)
    np.save("cube.npy", np.asfortranarray(values))
    for path in (write_tif("cube.tif", values), "cube.npy"):
        np.testing.assert_array_equal(hsi.read_scene(path).cube[index], values[index], strict=True)


def test_a_stage_that_loses_rows_is_named():
    class Cropping(features.Stage):
        def forward(self, image):
            return image[:5]

    with pytest.raises(hsi.InputError, match=r"Cropping.forward turned 9 x 9 x 1 into 5 x 9 x 1"):
        Executor().apply(Cropping(), torch.rand(9, 9, 1))[:, :]
