import numpy as np
import pytest
import torch
from scipy import ndimage

import hsi_lightning as hsi
from hsi_lightning import features
from hsi_lightning.data.cube_image import CubeImage
from hsi_lightning.features.band_selection import steady_bands, strongest_half
from hsi_lightning.features.grouped_pca import group_starts
from hsi_lightning.features.unit_range import UnitRange
from hsi_lightning.tiling.executor import Executor

LABELS = torch.arange(30 * 41).view(30, 41) % 7 % 4
STAGES = {
    "mpri": lambda: features.MPRI(2, [3, 5], [2, 3]),
    "silverman": lambda: features.MPRI(1, [3, 5], delta="silverman"),
    "mnf": lambda: features.MNF(3),
    "guided": lambda: features.GuidedFilter([1, 3]),
    "patches": lambda: features.RandomPatches(3, 5),
    "rpnet": lambda: features.RPNet(2, 2, 3, 5),
    "profile": lambda: features.MorphologicalProfile([2], 4),
    "groups": lambda: features.GroupedPCA(3, cuts=[2]),
    "bands": lambda: features.WithSpectrum(features.InformativeBands()),
}


@pytest.mark.parametrize("name", STAGES)
def test_fitting_and_running_by_spilled_tiles_equals_the_whole(name, device):
    image = (torch.rand(30, 41, 6).cumsum(2) * 0.2).to(device)
    whole, tiled = STAGES[name](), STAGES[name]()
    torch.manual_seed(1)
    Executor().fit(whole, image, LABELS.to(device))
    torch.manual_seed(1)
    result = Executor(memory_gb=2e-5).fit(tiled, image, LABELS.to(device))
    assert result.side < 20
    torch.testing.assert_close(result[:, :], whole(image), atol=2e-3, rtol=1e-3)


def test_random_patches_convolve_each_channel_with_its_own_patches():
    image, stage = torch.rand(12, 13, 2), features.RandomPatches(3, 5)
    stage.fit(image, LABELS)
    result = stage(image)
    for channel, k in np.ndindex(2, 3):
        patch = stage.kernels[channel, k, 0].flip(0, 1).numpy()
        padded = np.pad(image[..., channel], 2, "symmetric")
        assert (np.lib.stride_tricks.sliding_window_view(padded, (5, 5)) == patch).all((2, 3)).any()
        expected = ndimage.convolve(image[..., channel].numpy(), patch)
        np.testing.assert_allclose(result[..., channel * 3 + k], expected, atol=1e-4)


def test_clean_data_is_scaled_by_its_own_extremes_and_saturation_changes_nothing(pines):
    cube = torch.tensor(np.asarray(pines.cube).astype(np.float32))
    expected = (cube - cube.min()) / (cube.max() - cube.min())
    spikes = tuple(torch.randint(size, (20,)) for size in cube.shape)
    cube[spikes] = 65535
    scaling = UnitRange()
    scaling.fit(cube, LABELS)
    scaled = scaling(cube)
    assert scaled.max() == 1
    assert ((scaled - expected).abs() > 1e-6).sum() < 100


def test_indian_pines_is_cut_where_the_reference_cuts_it(pines):
    stage = features.GroupedPCA()
    stage.fit(CubeImage(pines.cube, range(200), "cpu"), torch.tensor(pines.labels))
    assert stage.starts.tolist() == [0, 35, 102, 143]


def test_a_run_of_weak_links_cuts_once_and_never_leaves_a_tiny_group():
    links = [1, 1, 1, 0, 0, 1, 0, 1, 1, 1, 0]
    assert group_starts(links, 0.3, 4) == [0, 4]
    assert group_starts(links, 0.3, 1) == [0, 4, 7, 11]


def test_entropy_rules():
    entropies = torch.tensor([5.0, 5, 5, 3, 5, 5, 5, 5])
    assert (~steady_bands(entropies, 6, 0.15)).nonzero().flatten().tolist() == [3]
    assert strongest_half(torch.arange(8.0), entropies).tolist() == [7, 6, 5, 4]


def test_pinned_bands_are_the_files_numbers_from_one(files):
    scene = hsi.read_scene(*files, drop_bands="1-3")
    model = hsi.fit(scene, features=[features.InformativeBands(bands=(4, 9, 24))], head="knn")
    assert model.features.stages[1].chosen.tolist() == [0, 5, 20]
    with pytest.raises(hsi.InputError, match="band 2, which is left out"):
        hsi.fit(scene, features=[features.InformativeBands(bands=(2, 9, 24))], head="knn")
