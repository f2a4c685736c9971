import cv2
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from skimage import morphology

from hsi_lightning import ops
from hsi_lightning.ops.patches import fold_spectrum, turn_at_random

sides = st.tuples(st.integers(1, 30), st.integers(1, 30))


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


@given(size=sides, margin=st.integers(0, 40))
def test_padding_is_numpys_symmetric(size, margin):
    x = noise(*size, 2)
    expected = np.pad(x, [(margin, margin)] * 2 + [(0, 0)], "symmetric")
    np.testing.assert_array_equal(ops.pad_symmetric(torch.tensor(x), margin), expected)


@given(size=sides, radius=st.integers(0, 9))
def test_box_mean_equals_scipy(device, size, radius):
    x = noise(*size, 2)
    expected = ndimage.uniform_filter(x, 2 * radius + 1, mode="reflect", axes=(0, 1))
    result = ops.box_mean(torch.tensor(x, device=device), radius).cpu()
    np.testing.assert_allclose(result, expected, atol=1e-5)


@given(size=sides, radii=st.lists(st.integers(1, 8), min_size=1, max_size=3))
def test_guided_filter_equals_opencv(device, size, radii):
    x = noise(*size, 3)
    maps = [
        cv2.ximgproc.guidedFilter(x[..., 0].copy(), x[..., c].copy(), r, 1e-2)
        for r in radii
        for c in range(3)
    ]
    image = torch.tensor(x, device=device)
    result = ops.guided_filter(image, image[..., 0], radii, 1e-2).cpu()
    np.testing.assert_allclose(result, np.stack(maps, 2), atol=1e-4)


@pytest.mark.parametrize("size", [(3, 2), (20, 31), (130, 240)])
@pytest.mark.parametrize("channels", [1, 3])
def test_correlation_equals_scipy(device, size, channels):
    x, kernels = noise(*size, 2 * channels), noise(2, 3, channels, 5, 5) - 0.5
    expected = [
        sum(ndimage.correlate(x[..., g * channels + c], kernels[g, k, c]) for c in range(channels))
        for g in range(2)
        for k in range(3)
    ]
    result = ops.correlate(torch.tensor(x, device=device), torch.tensor(kernels, device=device))
    np.testing.assert_allclose(result.cpu(), np.stack(expected, 2), atol=1e-4)


@given(size=st.tuples(st.integers(6, 30), st.integers(6, 30)), radius=st.integers(1, 4))
def test_opening_by_reconstruction_equals_scikit_image(device, size, radius):
    x = noise(*size)
    eroded = ndimage.grey_erosion(x, footprint=morphology.disk(radius))
    result = ops.open_by_reconstruction(torch.tensor(x, device=device)[..., None], radius)
    np.testing.assert_array_equal(result[..., 0].cpu(), morphology.reconstruction(eroded, x))


@given(size=sides, strength=st.sampled_from([0.5, 30, 3000]))
def test_wls_equals_a_sparse_solve(device, size, strength):
    x = noise(*size, 3)
    pixels = np.arange(x[..., 0].size).reshape(size)
    graph = sparse.lil_array((pixels.size, pixels.size))
    for p in np.ndindex(size):
        for q in np.ndindex(3, 3):
            q = (p[0] + q[0] - 1, p[1] + q[1] - 1)
            if q != p and 0 <= q[0] < size[0] and 0 <= q[1] < size[1]:
                graph[pixels[p], pixels[q]] = np.exp(-9 * ((x[p] - x[q]) ** 2).sum())
    system = sparse.eye(pixels.size) + strength * sparse.csgraph.laplacian(graph.tocsr())
    expected = spsolve(system.tocsc(), x.reshape(-1, 3)).reshape(x.shape)

    image = torch.tensor(x, device=device)
    weights = (-9 * ops.neighbour_distances(image)).exp().nan_to_num()
    np.testing.assert_allclose(ops.wls_smooth(image, weights, strength).cpu(), expected, atol=1e-5)


def test_a_spectrum_is_repeated_and_cut():
    folded = fold_spectrum(torch.tensor([[1, 2, 3, 4]]), 3)
    assert folded.tolist() == [[[1, 2, 3], [4, 1, 2], [3, 4, 1]]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: ops.guided_filter(x, x[:4, :, 0], 1, 0.1), r"guide \(H, W\), got"),
        (lambda x: ops.guided_filter(x, x[..., 0], -1, 0.1), "must not be negative"),
        (lambda x: ops.wls_smooth(x, x[:4], 1), r"weights \(H, W, 4\), got"),
        (
            lambda x: ops.three_way_information(x[0].int(), x[0].int(), x[0, :, :2].int(), 2),
            "4, 4 and 2",
        ),
    ],
)
def test_inputs_that_do_not_fit_each_other_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(torch.rand(8, 9, 4))


@pytest.mark.parametrize(("flips", "rotations", "ways"), [(1, 0, 4), (0, 1, 4), (1, 1, 8)])
def test_patches_are_turned_in_every_allowed_way_and_no_other(flips, rotations, ways):
    patch = np.arange(18.0).reshape(2, 3, 3)
    allowed = [np.rot90(patch, k, (1, 2)) for k in range(0, 4, 1 if rotations else 2)]
    allowed += [np.flip(way, 2) for way in allowed] if flips else []
    turned = turn_at_random(torch.tensor(patch).expand(200, -1, -1, -1), flips, rotations)
    assert {way.tobytes() for way in turned.numpy()} == {way.tobytes() for way in allowed}
    assert len(allowed) == ways
