"""``hsi-inspect``: what is understood of a cube and its labels, and a picture. It never loads torch."""

import argparse
import math
import sys
from itertools import count
from pathlib import Path

import numpy as np

from hsi_lightning.data.description import as_lines, describe_scene
from hsi_lightning.data.reading import read_scene
from hsi_lightning.data.survey import survey
from hsi_lightning.errors import InputError, suggest
from hsi_lightning.evaluation.figures import map_figures
from hsi_lightning.io.files.atomic import write_bytes
from hsi_lightning.io.raster import Array, Raster

OPTIONS = (
    *("image_key", "labels_key", "band_axis", "drop_bands", "nodata", "label_field"),
    *("label_nodata", "encoding", "white", "dark", "mask_fill"),
)
SURVEYED_VALUES = 2**25


def main() -> None:
    parser = argparse.ArgumentParser(
        "hsi-inspect", description="Say what is understood of a cube, and draw it."
    )
    parser.add_argument("image")
    parser.add_argument(
        "rest",
        nargs="*",
        metavar="LABELS | KEY=VALUE",
        help=f"output=PICTURE.png, or any of: {', '.join(OPTIONS)}",
    )
    arguments = parser.parse_args()
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        inspect(arguments.image, arguments.rest)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")


def inspect(image: str, words: list[str]) -> None:
    pairs = [word for word in words if "=" in word and not Path(word).exists()]
    labels = [word for word in words if word not in pairs]
    options = dict(word.removeprefix("data.").split("=", 1) for word in pairs)
    output = options.pop("output", None)
    for key in options.keys() - {*OPTIONS}:
        raise InputError(f"There is no key {key}. {suggest(key, [*OPTIONS, 'output'])}")
    if len(labels) > 1:
        raise InputError(
            f"Give one cube and one label file, not also {labels[1]}. Put a pattern in quotes."
        )
    if output and Path(output).exists():
        raise InputError(f"{output} already exists. Choose another name.")
    scene = read_scene(image, *labels, **options, quiet=True)  # type: ignore[arg-type]
    step = math.ceil(math.sqrt(math.prod(scene.cube.shape) / SURVEYED_VALUES))
    sample = scene.cube if step == 1 else _every(scene.cube, step)
    found = survey(sample, scene.dropped_bands)
    print(as_lines(describe_scene(scene, 1 - found.valid.mean())))
    notes = [
        *scene.notes,
        *(found.notes if step == 1 else (f"In 1 of {step**2} pixels: {n}" for n in found.notes)),
    ]
    print(*notes, sep="\n", end="\n" * bool(notes))

    picture = map_figures.composite(sample, map_figures.false_colour_bands(sample, found.bands))
    path = Path(output) if output else _free_name(Path(image))
    write_bytes(
        path, map_figures.map_figure(picture, scene.labels, None, scene.classes, Path(image).name)
    )
    print(as_lines({"Picture": str(path)}))


def _every(cube: Raster, step: int) -> Raster:
    """Every so many rows and columns, in memory."""
    mask = np.zeros(cube.shape[:2], bool)
    mask[::step, ::step] = True
    values: Array = cube.pixels(mask).reshape(*mask[::step, ::step].shape, -1)
    return Raster.of_array(
        values, cube.name, wavelengths=cube.wavelengths, bad_bands=cube.bad_bands
    )


def _free_name(image: Path) -> Path:
    stem = "".join(letter for letter in image.absolute().stem if letter not in "*?[]")
    names = (Path(f"{stem}_inspect{number or ''}.png") for number in count())
    return next(name for name in names if not name.exists())
