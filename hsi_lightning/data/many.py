"""Builds one scene from many images: a Python list, or a table of files."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from hsi_lightning.data.bands import with_band_count
from hsi_lightning.data.matching import with_bands_of, with_shared_classes
from hsi_lightning.data.reading import read_scene, with_labels
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.stack import SceneStack
from hsi_lightning.errors import InputError, NoLabelsError, counted, listed
from hsi_lightning.io.cubes.image_table import read_image_table, unique_names
from hsi_lightning.io.labels.common import OUTSIDE
from hsi_lightning.io.raster import Raster
from hsi_lightning.progress import track

T = TypeVar("T")
MAX_LISTED = 10


def is_many(images: Any) -> bool:
    """Nested lists of numbers, or a list of rows, are one cube."""
    return isinstance(images, list | tuple) and all(
        isinstance(item, Scene | Raster | str | os.PathLike) or getattr(item, "ndim", 0) == 3
        for item in images
    )


def each_image(images: Any, work: Callable[[Any], T]) -> T | list[T]:
    """One result for one image, and a list for many."""
    if isinstance(images, SceneStack):
        images = images.images
    return [work(image) for image in images] if is_many(images) else work(images)


def as_scene(images: Any, labels: Any = None) -> Scene:
    """A scene, an array, a path or a list of those, with ``labels`` in place of their own."""
    if isinstance(images, SceneStack):
        if labels is None:
            return images
        if getattr(labels, "shape", None) == images.cube.shape[:2]:  # From ``hsi.split``.
            return with_labels(images, labels)
        images = images.images
    if not is_many(images):
        return with_labels(images, labels)
    if not images:
        raise InputError("The list of images is empty.")
    is_one_layer = isinstance(labels, str | os.PathLike)
    each = [labels] * len(images) if is_one_layer or labels is None else labels
    if not hasattr(each, "__len__") or len(each) != len(images):
        raise InputError(
            f"There are {counted(len(images), 'image')}, so the labels must be a list of as many, "
            "with None for an image that has none."
        )
    places = [f"Image {number}" for number in range(1, len(images) + 1)]
    scenes, problems = [], list[str]()
    for place, image, given in zip(places, images, each, strict=True):
        with _collecting(problems, place):
            try:
                scene = with_labels(image, given)
            except NoLabelsError:
                scene = replace(with_labels(image, None), annotation=None)
                scene.tell(f"{place} has no labels on it, so it takes no part in training.")
            scene = (
                scene if given is not None or labels is None else replace(scene, annotation=None)
            )
            scenes.append(replace(scene, title=place))
    _refuse(problems)
    return _stack(scenes, places, [])


def read_images(table: str | os.PathLike[str], **options: Any) -> Scene:
    """The images of a CSV with the columns image and labels. The options are ``read_scene``'s."""
    path = Path(table).expanduser()
    rows, notes = read_image_table(path, options.get("encoding"))
    uses = Counter(row.labels for row in rows)
    places = [f"{path}, row {row.line}" for row in rows]
    names = unique_names([row.image for row in rows])
    scenes, problems = [], list[str]()
    outside: dict[Path, list[set[int]]] = defaultdict(list)
    for row, place, name in track(list(zip(rows, places, names, strict=True)), "Opening"):
        own: dict[str, Any] = options | {
            key: value for key, value in row.references.items() if value
        }
        with _collecting(problems, place):
            try:
                scene = read_scene(row.image, row.labels, **own, quiet=True)
            except NoLabelsError:
                if uses[row.labels] == 1:
                    raise
                scene = read_scene(row.image, **own, quiet=True)
            if row.labels and uses[row.labels] > 1 and scene.annotation:
                # What lies outside this image may lie on another.
                scene.notes = [note for note in scene.notes if OUTSIDE not in note]
                outside[row.labels].append(scene.annotation.outside)
            scenes.append(replace(scene, title=name, role=row.role, group=row.group))
    _refuse(problems)
    for layer in uses.keys() - outside.keys() - {None}:
        if uses[layer] > 1:
            raise InputError(f"{layer} has no labels on any of its images. Check each file's CRS.")
    for layer, sets in outside.items():
        if lost := set.intersection(*sets):
            notes.append(f"{layer}: left out {counted(len(lost), 'feature')} outside every image.")
    stack = _stack(scenes, places, notes)
    stack.require_labels()
    return stack


def _stack(scenes: list[Scene], places: Sequence[str], notes: list[str]) -> SceneStack:
    """Bands and class ids follow the training images."""
    labelled = [i for i, scene in enumerate(scenes) if scene.annotation]
    training = [i for i in labelled if scenes[i].role != "test"]
    order = training + [i for i in labelled if i not in training]
    first = scenes[order[0] if order else 0].cube
    cubes = (scenes[i].cube for i in training)
    first = next(
        (c for c in cubes if c.wavelengths is not None and c.shape[2] == first.shape[2]), first
    )
    fills = set.intersection(*({*scenes[i].cube.fills} for i in training or [0]))
    count, problems = first.shape[2], list[str]()
    used = sorted(set(range(count)) - first.bad_bands)
    for index, (scene, place) in enumerate(zip(scenes, places, strict=True)):
        with _collecting(problems, place):
            cube = with_band_count(scene.cube, count) if order else scene.cube
            if order or cube.axes_known:
                cube = with_bands_of(cube, count, first.wavelengths, used, f"{first.name} has")
            is_as_others = {*cube.fills} == fills
            cube = cube if is_as_others else cube.read_with(fills=tuple(sorted(fills)))
            scenes[index] = replace(scene, cube=cube)
    _refuse(problems)
    drawn = [labels for i in order if (labels := scenes[i].annotation)]
    for index, labels in zip(order, with_shared_classes(drawn, len(training)), strict=True):
        scenes[index].annotation = labels
    stack = SceneStack.of(scenes, [])
    stack.tell(*notes, *(note for scene in scenes for note in (*scene.notes, *scene.cube.notes)))
    blind = [scene.title for scene in scenes if scene.wavelengths is None]
    if blind and first.wavelengths is not None:
        stack.tell(f"Bands are matched by number where there are no wavelengths: {listed(blind)}.")
    return stack


@contextmanager
def _collecting(problems: list[str], place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems.append(f"{place}: {error}")


def _refuse(problems: list[str]) -> None:
    if problems:
        rest = [f"And {len(problems) - MAX_LISTED} more."] if len(problems) > MAX_LISTED else []
        raise InputError("\n".join(problems[:MAX_LISTED] + rest))
