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
    """The same grid and folds as ours. The search and the map both use every core."""
    from sklearn.model_selection import GridSearchCV, StratifiedKFold
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    pixels, labels, cores = features.reshape(train.size, -1), train.ravel(), torch.get_num_threads()
    pixels = StandardScaler().fit(pixels[labels > 0]).transform(pixels)
    grid = {"C": COSTS, "gamma": [factor / pixels.shape[1] for factor in GAMMA_FACTORS]}
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=0)
    with parallel_config("threading", n_jobs=cores):
        search = GridSearchCV(SVC(), grid, cv=folds).fit(pixels[labels > 0], labels[labels > 0])
        parts = Parallel()(delayed(search.predict)(part) for part in np.array_split(pixels, cores))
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
their_svm = partial(_on_salinas, _svc_map, 2)
their_mgfec = partial(_on_salinas, _mgfec_map, 2)
