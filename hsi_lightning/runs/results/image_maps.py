"""The maps of a run on many images, their table and their contact sheet."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splits.split import Split
from hsi_lightning.errors import InputError
from hsi_lightning.evaluation import image_table, records
from hsi_lightning.evaluation.accuracy import score
from hsi_lightning.evaluation.areas import Areas
from hsi_lightning.evaluation.figures import map_figures
from hsi_lightning.evaluation.figures.drawing import short
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.files.atomic import write_bytes, write_text
from hsi_lightning.io.maps.layout import MapLayout
from hsi_lightning.io.maps.writers import write_map
from hsi_lightning.io.raster import Array
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.session import Session
from hsi_lightning.progress import track
from hsi_lightning.runs import ranks

FOLDER = "maps"


@dataclass(frozen=True)
class ImageMap:
    record: Record
    thumbnail: Array | None = None


def labelled_maps(
    stack: Scene,
    model: Classifier,
    split: Split,
    mapped: Array,
    scored: Array,
    unlikeness: Sequence[float | None],
    folder: Path,
) -> dict[str, ImageMap]:
    truth, maps = split.scored, {}
    for (image, window), unlike in zip(stack.pieces(), unlikeness, strict=True):
        maps[image.title] = _written(image, model, mapped[window], unlike, folder)
        scores = score(truth[window], scored[window])
        maps[image.title].record.update(
            {key: scores[key] for key in ("n_test", "oa", "aa")},
            n_train=int(np.count_nonzero(split.train[window])),
        )
    return maps


def map_unlabelled(session: Session, model: Classifier, folder: Path) -> dict[str, ImageMap]:
    """One at a time. An image that cannot be mapped costs the others nothing."""
    labelled, maps = {image.title for image, _ in session.scene.pieces()}, {}
    others = [image for image in session.scene.every_image() if image.title not in labelled]
    for image in track(others, "Unlabelled images"):
        try:
            mapper = session.mapper(model, image)
            strips = [strip.labels for strip in mapper.strips(ranks.spread)]
        except InputError as error:
            session.scene.tell(f"{image.title} was not mapped: {error}")
            maps[image.title] = ImageMap(_named(image) | {"failure": str(error)})
            continue
        if ranks.rank() == 0:
            maps[image.title] = _written(
                image, model, np.concatenate(strips), mapper.unlikeness[0], folder
            )
    return maps


def summarise_images(
    stack: Scene, maps: dict[str, ImageMap], classes: Iterable[LabelClass], title: str, folder: Path
) -> list[Record]:
    ordered = [maps[image.title] for image in stack.every_image()]
    found = [each.record for each in ordered]
    write_text(folder / image_table.FILE, image_table.image_table(found))
    thumbnails = [(_caption(m.record), m.thumbnail) for m in ordered if m.thumbnail is not None]
    write_bytes(folder / "map.png", map_figures.contact_sheet(thumbnails, list(classes), title))
    return found


def _named(image: Scene) -> Record:
    return {"name": image.title, "image": image.cube.name}


def _written(
    image: Scene, model: Classifier, labels: Array, unlike: float | None, folder: Path
) -> ImageMap:
    name = f"{FOLDER}/{image.title}.tif"
    write_map(folder / name, MapLayout(image.grid, model.legend), labels)
    areas = Areas(model.classes, image.georeference)
    areas.add(labels)
    record = _named(image) | {"map": name, "unlikeness": unlike, "unmapped": areas.unmapped}
    record |= {"n_train": 0, "n_test": 0, "oa": None, "aa": None, "areas": areas.rows()}
    return ImageMap(record, map_figures.thumbnail(labels))


def _caption(image: Record) -> str:
    facts = (
        [f"OA {records.percent(image['oa'])}"]
        if image["n_test"]
        else ["trains"] * bool(image["n_train"])
    )
    return f"{short(image['name'], 22)}\n{', '.join(facts + ['unlike'] * image_table.is_unlike(image))}"
