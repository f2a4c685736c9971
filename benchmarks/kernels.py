"""The spectral SVM and MGFEC on Salinas at 5%, beside the same steps in scipy and scikit-learn."""

from functools import partial

import numpy as np
import torch
from joblib import Parallel, delayed, parallel_config
from scipy import ndimage, signal

from benchmarks import scenes
from benchmarks.runs import Mapper, mapper, time_mapper
from hsi_lightning.heads.svm import COSTS, FOLDS, GAMMA_FACTORS


def _on_salinas(work: Mapper, repeats: int) -> tuple[float, str]:
    cube, labels, name = scenes.salinas()
    spent, accuracy = time_mapper(work, cube, labels, 0.05, repeats)
    return spent, f"{accuracy} on {name}"


def _svc_map(features: np.ndarray, train: np.ndarray) -> np.ndarray:
    """The same grid and folds as ours, on one distance matrix. The search and the map use every core."""
    from sklearn.metrics.pairwise import euclidean_distances
    from sklearn.model_selection import StratifiedKFold
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    pixels, labels = features.reshape(train.size, -1).astype("f4"), train.ravel()
    pixels = StandardScaler(copy=False).fit(pixels[labels > 0]).transform(pixels)
    x, y = pixels[labels > 0], labels[labels > 0]
    distances = euclidean_distances(x.astype("f8"), squared=True)
    folds = list(StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(x, y))

    def accuracies(gamma: float) -> np.ndarray:
        kernel, total = np.exp(-gamma * distances), np.zeros(len(COSTS))
        for known, held in folds:
            own, other = kernel[np.ix_(known, known)], kernel[np.ix_(held, known)]
            fits = (SVC(C=cost, kernel="precomputed").fit(own, y[known]) for cost in COSTS)
            total += [fit.score(other, y[held]) for fit in fits]
        return total

    def classify(part: np.ndarray) -> np.ndarray:
        squared = (part**2).sum(1)[:, None] - 2 * part @ vectors.T + (vectors**2).sum(1)
        kernel = np.zeros((len(part), len(x)))  # Only the support vectors' columns are read.
        kernel[:, svc.support_] = np.exp(-np.float32(gamma) * squared)
        return svc.predict(kernel)

    gammas = [factor / pixels.shape[1] for factor in GAMMA_FACTORS]
    with parallel_config("threading", n_jobs=torch.get_num_threads()):
        scores = np.array(Parallel()(map(delayed(accuracies), gammas)))
        g, c = np.unravel_index(scores.argmax(), scores.shape)
        gamma = gammas[g]
        svc = SVC(C=COSTS[c], kernel="precomputed").fit(np.exp(-gamma * distances), y)
        vectors = x[svc.support_]
        parts = Parallel()(map(delayed(classify), np.array_split(pixels, 1 + len(pixels) // 1024)))
    return np.concatenate(parts).reshape(train.shape)


def _mgfec_map(cube: np.ndarray, train: np.ndarray) -> np.ndarray:
    from sklearn.decomposition import PCA

    components = PCA(3, whiten=True).fit_transform(cube.reshape(train.size, -1).astype("f4"))
    planes, rng, maps = components.T.reshape(3, *train.shape), np.random.default_rng(0), []
    for radius in (2, 4, 6, 8):
        for plane in planes:
            padded = np.pad(_guided(plane, planes[0], radius), 10, "symmetric")
            corners = rng.integers(train.shape, size=(20, 2))
            patches = np.array([padded[i : i + 21, j : j + 21] for i, j in corners])
            maps.append(signal.fftconvolve(padded[None], patches, "valid", axes=(1, 2)))
    return _svc_map(np.concatenate(maps).transpose(1, 2, 0), train)


def _guided(plane: np.ndarray, guide: np.ndarray, radius: int) -> np.ndarray:
    mean = partial(ndimage.uniform_filter, size=2 * radius + 1)
    mean_guide, mean_plane = mean(guide), mean(plane)
    a = (mean(guide * plane) - mean_guide * mean_plane) / (mean(guide**2) - mean_guide**2 + 1e-4)
    return mean(a) * guide + mean(mean_plane - a * mean_guide)


our_svm = partial(_on_salinas, mapper("spectral"), 3)
our_mgfec = partial(_on_salinas, mapper("mgfec"), 3)
their_svm = partial(_on_salinas, _svc_map, 3)
their_mgfec = partial(_on_salinas, _mgfec_map, 3)
