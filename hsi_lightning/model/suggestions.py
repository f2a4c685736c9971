"""Where one more label would teach a model most."""

from typing import Any

import numpy as np

from hsi_lightning.data.many import is_many
from hsi_lightning.data.stack import SceneStack
from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.io.raster import Array
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.options import Count, check

SPACING = 8


def suggest(model: Classifier, scene: Any, count: int = 10, among: Any = None) -> Array:
    """The (count, 2) rows and columns at which the model is most torn between two classes.

    ``among`` is an (H, W) mask of the pixels that may be chosen. There are fewer if it has fewer.
    """
    count = check("count", count, Count)
    if is_many(scene) or isinstance(scene, SceneStack):
        raise InputError("suggest takes one image at a time.")
    lead = model.map(scene).lead
    allowed = np.ones(lead.shape, bool) if among is None else np.array(among, bool)
    if allowed.shape != lead.shape:
        raise InputError(
            f"among is {shape_text(allowed.shape)}, but the scene is {shape_text(lead.shape)}."
        )
    if model.trained_at and model.trained_at[0] == lead.shape:
        allowed.flat[model.trained_at[1].numpy()] = False
    return closest_calls(np.where(allowed, lead, np.nan), count)


def closest_calls(lead: Array, count: int) -> Array:
    """The lowest pixels of an (H, W) map that are more than ``SPACING`` apart, while there is room."""
    left = np.where(np.isnan(lead), np.inf, lead)
    chosen: list[tuple[int, int]] = []
    spacing = SPACING
    while len(chosen) < count and spacing >= 0:
        free = left.copy()
        for row, column in chosen:
            _clear_around(free, row, column, spacing)
        while len(chosen) < count and np.isfinite(free.flat[best := int(free.argmin())]):
            chosen.append(divmod(best, lead.shape[1]))
            _clear_around(free, *chosen[-1], spacing)
        spacing = spacing // 2 if spacing else -1
    return np.array(chosen, np.int64).reshape(-1, 2)


def _clear_around(values: Array, row: int, column: int, reach: int) -> None:
    values[max(0, row - reach) : row + reach + 1, max(0, column - reach) : column + reach + 1] = (
        np.inf
    )
