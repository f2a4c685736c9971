"""Which images a pattern or a table names, what their maps are called, and what is done already."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hsi_lightning.data.options import is_table
from hsi_lightning.errors import InputError
from hsi_lightning.evaluation import image_table
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.cubes.finding import find_cubes
from hsi_lightning.io.cubes.formats import is_pattern
from hsi_lightning.io.cubes.image_table import read_image_table, unique_names
from hsi_lightning.io.files.atomic import witnessed, write_text
from hsi_lightning.io.files.ownership import Ledger
from hsi_lightning.io.maps.writers import WRITERS
from hsi_lightning.notes import tell
from hsi_lightning.runs.config import PredictConfig

RECORDS = ".records"
TABLE = "areas.csv"


@dataclass(frozen=True)
class Task:
    name: str
    config: PredictConfig  # For this image alone.
    record: Path
    source: str  # The image, as seen from the output folder, so that both can be moved together.
    place: str  # Its row in the table, to put before an error.

    def stored(self) -> Record:
        with suppress(OSError, ValueError):
            return dict(json.loads(self.record.read_bytes()))
        return {}


def is_batch(config: PredictConfig) -> bool:
    """A pattern with a map as its output names the bands of one cube."""
    image, output = Path(config.image).expanduser(), config.output
    is_folder = output.suffix.lower() not in WRITERS or output.is_dir()
    if is_table(image):
        if not is_folder:
            raise InputError(
                f"{image} lists many images, so the output must be a folder: output=maps/"
            )
        return True
    return is_folder and (is_pattern(image) or not output.suffix or output.is_dir())


def plan(config: PredictConfig) -> list[Task]:
    folder = config.output
    for key in ("confidence", "probabilities", "unknown_layer"):
        if (path := getattr(config, key)) and path.suffix.lower() in WRITERS:
            raise InputError(f"With many images, {key} names a folder: {key}={folder}/")
    entries = _entries(config)
    sources = [Path(os.path.relpath(image, folder)).as_posix() for image, _, _ in entries]
    names = _names(folder, sources)
    tasks = []
    for (image, references, place), source in zip(entries, sources, strict=True):
        name = names[source]
        other = "tif" if config.format == "png" else config.format
        own = config.but(
            image=str(image),
            output=folder / f"{name}.{config.format}",
            confidence=config.confidence
            and config.confidence / f"{name}.confidence.{config.format}",
            probabilities=config.probabilities
            and config.probabilities / f"{name}.probabilities.{other}",
            unknown_layer=config.unknown_layer
            and config.unknown_layer / f"{name}.unknown.{config.format}",
            **references,
        )
        tasks.append(Task(name, own, folder / RECORDS / f"{name}.json", source, place))
    if (folder / TABLE).resolve() == Path(config.image).resolve() or not config.overwrite:
        Ledger(folder).refuse_if_in_the_way(
            [folder / TABLE], "Move it away, or set another output."
        )
    return tasks


def summarise(config: PredictConfig, tasks: list[Task]) -> list[Record]:
    """Writes the table, and returns each image's record."""
    unfinished = {"failure": "Its job did not finish."}
    images = [{**(task.stored() or unfinished), "image": task.config.image} for task in tasks]
    with witnessed(Ledger(config.output).enter):
        write_text(config.output / TABLE, image_table.image_table(images))
    return images


def _entries(config: PredictConfig) -> list[tuple[Path, dict[str, str], str]]:
    path = Path(config.image).expanduser()
    if is_table(path):
        rows, notes = read_image_table(path, config.encoding)
        tell(*notes)
        return [
            (
                row.image,
                {k: str(v) for k, v in row.references.items() if v},
                f"{path}, row {row.line}: ",
            )
            for row in rows
        ]
    ours = {file.resolve() for file in Ledger(config.output).files()} | {config.output.resolve()}
    return [(cube, {}, "") for cube in find_cubes(path, ours)]


def _names(folder: Path, sources: list[str]) -> dict[str, str]:
    """An image keeps the name that an earlier command gave it, and no other image gets that name."""
    names: dict[str, str] = {}
    for record in sorted((folder / RECORDS).glob("*.json")):
        with suppress(OSError, ValueError, KeyError):
            names[json.loads(record.read_bytes())["source"]] = record.stem
    every = sorted({*sources, *names})
    fresh = unique_names([Path(os.path.normpath(folder.absolute() / source)) for source in every])
    taken = {name.casefold() for name in names.values()}
    for source, name in zip(every, fresh, strict=True):
        if source not in names:
            while name.casefold() in taken:
                name += "_"
            names[source] = name
            taken.add(name.casefold())
    return names
