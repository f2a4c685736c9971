"""MPRI on Indian Pines, beside PRI computed window by window."""

import torch
from torch import Tensor

import hsi_lightning as hsi
from benchmarks import scenes
from benchmarks.runs import mapper, time_mapper
from benchmarks.timing import DEVICE, seconds

WINDOWS, BETAS, DELTA, ITERATIONS = (3, 5, 7, 9, 11, 13), (2.0, 2.5, 3.0), 0.3, 3
BASELINE_ROWS, REPEATS = 15, 3
LAYER_CHANNELS = (200, 15, 15, 15, 15)


def ours() -> tuple[float, str]:
    """Fit and whole map, LDA and KNN included."""
    cube, labels = scenes.indian_pines()
    spent, accuracy = time_mapper(mapper("mpri"), cube, labels, 0.02, REPEATS)
    rate, peak = pri_flops(labels.size) / spent / 1e9, peak_flops() / 1e9
    share = f"{rate:.0f} GFLOP/s, {rate / peak:.0%} of a matrix product's {peak:.0f}"
    return spent, f"{accuracy}; {share}"


def window_baseline() -> tuple[float, str]:
    """The filters alone, timed on a strip for each number of channels and scaled to the scene."""
    cube = torch.tensor(scenes.indian_pines()[0].astype("f4"), device=DEVICE)
    strip = ((cube - cube.min()) / (cube.max() - cube.min()))[:BASELINE_ROWS]
    small = strip[:, :20, :15]
    expected = hsi.ops.pri_filter(small, 7, 2.5, DELTA, ITERATIONS)
    torch.testing.assert_close(by_windows(small, 7, 2.5), expected, atol=1e-3, rtol=0)

    def layer(channels: int) -> float:
        image = strip[..., :channels].contiguous()
        return seconds(lambda: [by_windows(image, n, b) for n in WINDOWS for b in BETAS], REPEATS)

    times = {channels: layer(channels) for channels in set(LAYER_CHANNELS)}
    total = sum(times[channels] for channels in LAYER_CHANNELS) * len(cube) / BASELINE_ROWS
    return total, f"extrapolated from {BASELINE_ROWS} rows"


def by_windows(x: Tensor, n: int, beta: float) -> Tensor:
    """Two Gram matrices for each window and iteration, batched over a row of windows."""

    def windows(image: Tensor, row: int) -> Tensor:
        return image[row : row + n].unfold(1, n, 1).permute(1, 0, 3, 2).flatten(1, 2)

    def gauss(a: Tensor, b: Tensor) -> Tensor:
        return torch.cdist(a, b).square_().mul_(-0.5 / DELTA**2).exp_()

    y, centre, padded_x = x, n * n // 2, hsi.ops.pad_symmetric(x, n // 2)
    for _ in range(ITERATIONS):
        padded_y, y = hsi.ops.pad_symmetric(y, n // 2), torch.empty_like(x)
        for row in range(len(x)):
            xs, ys = windows(padded_x, row), windows(padded_y, row)
            cross, own = gauss(ys, xs), gauss(ys, ys)
            c = (cross.sum((1, 2)) / own.sum((1, 2)))[:, None]
            a, b = cross[:, centre], own[:, centre]
            repulsion = (b[:, None] @ ys)[:, 0] - ys[:, centre] * b.sum(1, keepdim=True)
            moved = (a[:, None] @ xs)[:, 0] + c * (1 - beta) / beta * repulsion
            y[row] = moved / a.sum(1, keepdim=True)
    return y


def pri_flops(pixels: int) -> float:
    """The least that shared pairs need: a multiplication and an addition per pair and channel."""
    # Four tables in the second iteration, which the betas share, and three for each after it.
    tables, updates = 4 + 3 * len(BETAS) * (ITERATIONS - 2), 2 * len(BETAS) * (ITERATIONS - 1)
    pairs = sum(tables * n * (2 * n - 1) + (1.5 + updates) * n**2 for n in WINDOWS)
    return 2 * pairs * pixels * sum(LAYER_CHANNELS)


def peak_flops() -> float:
    matrix = torch.rand(3072, 3072, device=DEVICE)
    return 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix, 5)
