"""Pictures of the scene, its labels, the prediction and the split."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy import ndimage

from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.splits.split import Split
from hsi_lightning.evaluation.figures.drawing import MAX_NAMED_CLASSES, png, short
from hsi_lightning.io.maps.writers import paint
from hsi_lightning.io.raster import Array, Colour, Raster

MAX_SIDE = 1000
INFRARED_NM = (830, 660, 560)
THUMBNAIL_SIDE = 240
MAX_THUMBNAILS = 240
BLANK = (238, 238, 238)
OUTCOMES = {"training pixel": (31, 95, 168), "right": (176, 208, 170), "wrong": (214, 39, 40)}


def false_colour(cube: Raster, usable: Sequence[int]) -> Array:
    """Near infrared, red and green if the cube has them, and else three bands spread out."""
    if cube.wavelengths is not None:
        gaps = abs(cube.wavelengths[list(usable), None] - INFRARED_NM)
        if gaps.min(0).max() < 80:
            return composite(cube, [usable[i] for i in gaps.argmin(0)])
    return composite(cube, [usable[len(usable) * sixths // 6] for sixths in (5, 3, 1)])


def composite(cube: Raster, bands: Sequence[int]) -> Array:
    """Three bands, reduced in size and stretched between their 2nd and 98th percentiles."""
    mask = np.zeros(cube.shape[:2], bool)
    reduced(mask)[:] = True
    strips = (
        cube.converted(cube.stored(window)[inside], window, inside)[:, bands]
        for window, inside in cube.around(mask)
    )
    return stretched(np.concatenate(list(strips)).reshape(*reduced(mask).shape, 3))


def stretched(values: Array) -> Array:
    valid = np.isfinite(values).all(2)
    picture = np.full(values.shape, BLANK, np.uint8)
    if valid.any():
        low, high = np.percentile(values[valid].astype(float), (2, 98), 0)
        picture[valid] = 255 * ((values[valid] - low) / np.where(high > low, high - low, 1)).clip(
            0, 1
        )
    return picture


def reduced(values: Array) -> Array:
    step = math.ceil(max(values.shape[:2]) / MAX_SIDE)
    return values[::step, ::step]


@png
def map_figure(
    picture: Array,
    truth: Array | None,
    prediction: Array | None,
    classes: Sequence[LabelClass],
    title: str,
) -> Figure:
    colours = {c.id: c.colour for c in classes}
    panels = {"False colour": picture}
    if truth is not None:
        panels["Labels"] = paint(_visible(truth), colours, BLANK)
    if prediction is not None:
        panels["Prediction"] = paint(reduced(prediction), colours, BLANK)
    return _panels(panels, [(c.name, c.colour) for c in classes], title)


@png
def split_figure(split: Split, prediction: Array, classes: Sequence[LabelClass]) -> Figure:
    colours = {c.id: c.colour for c in classes}
    scored = split.scored
    outcome = np.where(scored > 0, 2 + (prediction != scored), split.train > 0)
    panels = {
        "Training pixels": paint(_visible(split.train), colours, BLANK),
        "Test pixels": paint(_visible(scored), colours, BLANK),
        "Outcome": paint(_visible(outcome), dict(enumerate(OUTCOMES.values(), 1)), BLANK),
    }
    return _panels(panels, [(f"Outcome: {name}", colour) for name, colour in OUTCOMES.items()])


@png
def picture_figure(picture: Array, title: str) -> Figure:
    return _panels({title: picture}, [])


@png
def advice_figure(picture: Array, shape: tuple[int, ...], spots: Array, doubts: Array) -> Figure:
    """Numbered (row, column) ``spots`` to label, and lettered ``doubts`` to check, on the scene."""
    height, width = shape[:2]
    figure = Figure((7, float(np.clip(7 * height / width, 2, 9)) + 0.6))
    axes = figure.add_subplot(title="Where to label next")
    axes.imshow(picture, interpolation="nearest", extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    axes.set_axis_off()
    halo = [withStroke(linewidth=3.5, foreground="black")]
    marks = (
        ("Label next", spots, "o", "yellow", ""),
        ("Check this label", doubts, "s", "cyan", "C"),
    )
    for name, places, marker, colour, prefix in marks:
        if len(places):
            rows, columns = places.T
            axes.plot(
                columns,
                rows,
                marker,
                color=colour,
                mfc="none",
                ms=8,
                mew=2,
                label=name,
                path_effects=halo,
            )
        for number, (row, column) in enumerate(places, 1):
            axes.annotate(
                f"{prefix}{number}",
                (column, row),
                (7, 4),
                textcoords="offset points",
                fontsize=8,
                bbox={"boxstyle": "round,pad=0.15", "facecolor": colour, "linewidth": 0.5},
            )
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def thumbnail(labels: Array) -> Array:
    step = math.ceil(max(labels.shape) / THUMBNAIL_SIDE)
    return labels[::step, ::step].copy()


@png
def contact_sheet(
    maps: Sequence[tuple[str, Array]], classes: Sequence[LabelClass], title: str
) -> Figure:
    """Each thumbnail under its caption."""
    shown, colours = maps[:MAX_THUMBNAILS], {c.id: c.colour for c in classes}
    columns = min(len(shown), 5 if len(shown) <= 30 else 10)
    side, rows = min(2.6, 11 / columns), math.ceil(len(shown) / columns)
    legend = classes[:MAX_NAMED_CLASSES]
    figure = Figure((max(7.5, columns * side), rows * (side + 0.35) + 0.7 + 0.2 * len(legend) / 3))
    for index, (caption, labels) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_title(caption, size=9 if columns <= 5 else 6)
        axes.imshow(paint(labels, colours, BLANK), interpolation="nearest")
        axes.set_axis_off()
    swatches = [Patch(color=np.array(c.colour) / 255) for c in legend]
    figure.legend(swatches, [short(c.name) for c in legend], loc="outside lower center", ncols=3)
    rest = f" (the first {len(shown)} of {len(maps):,} images)" if len(shown) < len(maps) else ""
    figure.suptitle(title + rest, fontweight="bold")
    return figure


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
