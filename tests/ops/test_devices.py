"""Every op must keep its work on the input's device.

Meta tensors hold no values, so an op that passes on them also makes no host synchronisation. A mode
makes them as strict as CUDA about stray CPU tensors. With a GPU, the results are compared too.
"""

from copy import deepcopy

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from hsi_lightning import ops
from hsi_lightning.features import MPRI, PCA, WLS, GuidedFilter, RandomPatches, RPNet, Standardise
from hsi_lightning.ops.distances import squared_distances
from hsi_lightning.ops.kernel_sums import Radial, kernel_sums
from hsi_lightning.ops.knn import knn_votes
from hsi_lightning.ops.moments import mean_and_covariance
from hsi_lightning.ops.mrmr import mrmr
from hsi_lightning.ops.precision import full_precision
from hsi_lightning.ops.ridge import (
    leave_one_out,
    solve_reduced_ridge,
    solve_ridge,
)
from hsi_lightning.ops.svm import svm_margins


class OneDevice(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor) and t.ndim]
        assert len({t.device for t in tensors}) <= 1, f"{function} mixes devices"
        return function(*args, **(kwargs or {}))


def rows(image):
    return image.flatten(0, 1)


def classes(image):
    return torch.arange(len(rows(image)), device=image.device) % 3


def codes(image):
    return ops.quantise(rows(image), 8)


def covariance(image):
    return mean_and_covariance([rows(image)])[1]


CALLS = {
    "pri": lambda x: ops.pri_filter(x, 5, [2, 3]),
    "guided": lambda x: ops.guided_filter(x, x[..., 0], [1, 2], 0.01),
    "correlate": lambda x: ops.correlate(x, x[:3, :3].permute(2, 0, 1)[None, None]),
    "morphology": lambda x: ops.open_by_reconstruction(x, 2, steps=3),
    "wls": lambda x: ops.wls_smooth(x, ops.neighbour_distances(x).nan_to_num(), 10),
    "separable": lambda x: ops.separable_smooth(x, ops.neighbour_distances(x).nan_to_num(), 10),
    "kernel_sums": lambda x: kernel_sums(rows(x), x[0], [Radial(1)], x[:1]),
    "pca": lambda x: ops.principal_axes(covariance(x), 2, whiten=True)[0],
    "mnf": lambda x: ops.mnf_axes(covariance(x), covariance(x.diff(dim=0)), 2)[0],
    "lda": lambda x: ops.regularised_lda(rows(x), classes(x), 3),
    "nmi": lambda x: ops.nmi_matrix(codes(x), 8),
    "three_way": lambda x: ops.three_way_information(*[codes(x)] * 3, 8),
    "mrmr": lambda x: mrmr(x[0, 0].double(), codes(x), 8, 3)[0],
    "cie": lambda x: ops.colour_matching(400 + 300 * x[0, 0]),
    "knn": lambda x: knn_votes(rows(x) + 0.1, rows(x), classes(x), 3, k=3),
    "ridge": lambda x: solve_ridge(rows(x), rows(x), 1, 0.1),
    "nystrom": lambda x: solve_reduced_ridge(rows(x), rows(x), x[0], 5, 0.1),
    "leave_one_out": lambda x: leave_one_out(rows(x), rows(x), 1, [0.1]),
    "svm": lambda x: svm_margins(rows(x), x[0, :4], 1, x[0, :4, :2], [1, 3]),
}


@pytest.fixture(params=["meta", "cuda"])
def elsewhere(request):
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("no GPU")
    return request.param


def check_placement(call, move, device):
    image = torch.rand(9, 20, 4)
    expected = call(image)
    move(device)
    image = image.to(device)
    with OneDevice():
        result = call(image)
    assert (result.device.type, result.shape) == (device, expected.shape)
    if device == "cuda":
        torch.testing.assert_close(result.cpu(), expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("name", CALLS)
def test_ops_stay_on_the_device(elsewhere, name):
    check_placement(CALLS[name], lambda device: None, elsewhere)


@pytest.mark.parametrize(
    "stage",
    [
        MPRI(2, [3]),
        PCA(),
        GuidedFilter(),
        RandomPatches(2, 3),
        RPNet(2, size=3),
        WLS(),
        WLS(solver="separable"),
        Standardise(),
    ],
    ids=lambda stage: type(stage).__name__,
)
def test_fitted_stages_move_with_their_buffers(elsewhere, stage):
    stage = deepcopy(stage)
    stage.fit(torch.rand(9, 20, 4), torch.arange(180).view(9, 20) % 4)
    check_placement(stage, stage.to, elsewhere)


def test_the_check_notices_a_stray_cpu_tensor():
    with pytest.raises(AssertionError, match="mixes devices"):
        check_placement(lambda x: x.index_select(0, torch.arange(2)), lambda device: None, "meta")


def test_distances_ignore_autocast_and_tf32():
    a = torch.rand(20, 30) + 1000
    with torch.autocast("cpu", torch.bfloat16):
        result = squared_distances(a, a)
    torch.testing.assert_close(
        result.double(), torch.cdist(a.double(), a.double()) ** 2, atol=1e-4, rtol=0
    )
    matmul = torch.backends.cuda.matmul
    before, matmul.fp32_precision = matmul.fp32_precision, "tf32"
    with full_precision():
        inside = matmul.fp32_precision
    after, matmul.fp32_precision = matmul.fp32_precision, before
    assert (inside, after) == ("ieee", "tf32")
