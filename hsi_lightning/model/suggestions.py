"""Where one more label would teach a model most."""

import numpy as np

from hsi_lightning.data.many import is_many
from hsi_lightning.data.options import ArrayLike
from hsi_lightning.data.scene import ImageLike
from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.io.raster import Array
from hsi_lightning.model.likeness import probe
from hsi_lightning.model.mapping import joined
from hsi_lightning.model.pipeline import Pipeline
from hsi_lightning.options import Count, check

SPACING = 8


def suggest(
    model: Pipeline, scene: ImageLike, count: int = 10, among: ArrayLike | None = None
) -> Array:
    """Say where to label next: the pixels at which the model is most torn between two classes.

    Args:
        model: A fitted or loaded model. The pixels that it was trained on are never chosen.
        scene: One image: a scene, a path or an array.
        count: How many pixels to give. There are fewer if ``among`` has fewer.
        among: An (H, W) mask of the pixels that may be chosen. By default, all.

    Returns:
        (count, 2) rows and columns from 0, the most useful first.

    Example:
        >>> hsi.suggest(hsi.fit(cube, labels, method="auto"), cube, count=3).shape
        (3, 2)
    """
    count = check("count", count, Count)
    if is_many(scene) or getattr(scene, "members", None):
        raise InputError("suggest takes one image at a time.")
    cube = model.sensor.match(model.sensor.open(scene))
    lead = joined(model.mapper(cube, ["lead"]).strips())["lead"]
    allowed = np.ones(lead.shape, bool) if among is None else np.array(among, bool)
    if allowed.shape != lead.shape:
        raise InputError(
            f"among is {shape_text(allowed.shape)}, but the scene is {shape_text(lead.shape)}."
        )
    allowed &= ~model.trained_pixels.mask(cube.shape, probe(cube, model.sensor.indices))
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
