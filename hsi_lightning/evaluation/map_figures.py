"""Pictures of the scene, its labels, the prediction and the split."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.split import Split
from hsi_lightning.evaluation.drawing import MAX_NAMED_CLASSES, png, short
from hsi_lightning.io.maps import paint
from hsi_lightning.io.raster import Array, Colour, Raster

MAX_SIDE = 1000
INFRARED_NM = (830, 660, 560)
BLANK = (238, 238, 238)
OUTCOMES = {"training pixel": (31, 95, 168), "right": (176, 208, 170), "wrong": (214, 39, 40)}


def false_colour_bands(cube: Raster, usable: Sequence[int]) -> list[int]:
    """Near infrared, red and green if the cube has them, and else three bands spread out."""
    if cube.wavelengths is not None:
        gaps = abs(cube.wavelengths[list(usable), None] - INFRARED_NM)
        if gaps.min(0).max() < 80:
            return [usable[i] for i in gaps.argmin(0)]
    return [usable[len(usable) * sixths // 6] for sixths in (5, 3, 1)]


def composite(cube: Raster, bands: Sequence[int], valid: Array) -> Array:
    """Three bands, reduced in size and stretched between their 2nd and 98th percentiles."""
    valid = reduced(valid)
    picture = np.full((*valid.shape, 3), BLANK, np.uint8)
    for channel, band in enumerate(bands if valid.any() else ()):
        values = reduced(cube.read((slice(None), slice(None), slice(band, band + 1))))[valid, 0]
        low, high = np.percentile(values := values.astype(float), (2, 98))
        picture[valid, channel] = 255 * ((values - low) / ((high - low) or 1)).clip(0, 1)
    return picture


def reduced(values: Array) -> Array:
    step = math.ceil(max(values.shape[:2]) / MAX_SIDE)
    return values[::step, ::step]


@png
def map_figure(
    picture: Array, truth: Array, prediction: Array, classes: Sequence[LabelClass], title: str
) -> Figure:
    colours = {c.id: c.colour for c in classes}
    panels = {
        "False colour": picture,
        "Labels": paint(_visible(truth), colours, BLANK),
        "Prediction": paint(reduced(prediction), colours, BLANK),
    }
    return _panels(panels, [(c.name, c.colour) for c in classes], title)


@png
def split_figure(split: Split, prediction: Array, classes: Sequence[LabelClass]) -> Figure:
    colours = {c.id: c.colour for c in classes}
    outcome = np.where(split.test > 0, 2 + (prediction != split.test), split.train > 0)
    panels = {
        "Training pixels": paint(_visible(split.train), colours, BLANK),
        "Test pixels": paint(_visible(split.test), colours, BLANK),
        "Outcome": paint(_visible(outcome), dict(enumerate(OUTCOMES.values(), 1)), BLANK),
    }
    return _panels(panels, [(f"Outcome: {name}", colour) for name, colour in OUTCOMES.items()])


@png
def picture_figure(picture: Array, title: str) -> Figure:
    return _panels({title: picture}, [])


def _visible(labels: Array) -> Array:
    """Reduced in size, with lone labels grown so that they do not vanish."""
    size = math.ceil(max(labels.shape) / 330)
    return reduced(np.where(labels > 0, labels, ndimage.maximum_filter(labels, size)))


def _panels(panels: dict[str, Array], legend: list[tuple[str, Colour]], title: str = "") -> Figure:
    height, width, _ = next(iter(panels.values())).shape
    aspect = height / width
    stacked = aspect < 0.4
    panel_width = 9.0 if stacked else float(np.clip(6 / aspect, 1.6, 3.5))
    panel_height = float(np.clip(panel_width * aspect, 0.6, 8)) + 0.3
    rows, columns = (len(panels), 1) if stacked else (1, len(panels))
    figure_width = max(columns * panel_width, 7.5 if legend else 4)
    legend = legend[:MAX_NAMED_CLASSES]
    per_line = int(figure_width / 2.4)
    extra = 0.2 * math.ceil(len(legend) / per_line) + (0.45 if title else 0.15)
    figure = Figure((figure_width, rows * panel_height + extra))
    for index, (name, image) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, index, title=name)
        axes.imshow(image, interpolation="nearest")
        axes.set_axis_off()
    if legend:
        swatches = [Patch(color=(r / 255, g / 255, b / 255)) for _, (r, g, b) in legend]
        names = [short(name) for name, _ in legend]
        figure.legend(swatches, names, loc="outside lower center", ncols=per_line)
    if title:
        figure.suptitle(title, fontweight="bold")
    return figure
