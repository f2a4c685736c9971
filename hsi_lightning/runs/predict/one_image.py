"""Maps a new cube with a saved model."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hsi_lightning.data.description import as_lines, describe_cube
from hsi_lightning.data.scene import Scene
from hsi_lightning.errors import InputError, counted
from hsi_lightning.evaluation.areas import Areas
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.cubes.references import unused_references
from hsi_lightning.io.files.atomic import together
from hsi_lightning.io.maps.layout import MapLayout
from hsi_lightning.io.maps.writers import map_files, open_map
from hsi_lightning.io.raster import Raster
from hsi_lightning.io.reading_options import USUAL_FILLS
from hsi_lightning.model.hardware import device_name
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.mapping import Spread, in_turn
from hsi_lightning.model.session import Session
from hsi_lightning.runs import ranks
from hsi_lightning.runs.config import PredictConfig

log = logging.getLogger(__name__)


def predict(config: PredictConfig) -> list[Path]:
    """Returns the paths of the map and, if asked for, the confidence and the probabilities."""
    outputs = outputs_of(config)
    model = Classifier.from_file(config.model, config.trust)
    cube = open_for(model, config)
    check_outputs(outputs.values(), cube, config.overwrite)
    device = ranks.mapping_device(config.trainer)
    classes = ", ".join(c.name for c in model.classes[:20])
    log.info(
        as_lines(
            describe_cube(cube)
            | {"Model": f"{model.method}: {classes}", "Device": device_name(device)}
        )
    )
    if cube.wavelengths is None and model.sensor.wavelengths is None:
        log.warning(
            "The wavelengths could not be compared: neither the model nor the cube names any."
        )
    session = Session(Scene(cube), device=device, memory_gb=config.memory_gb)
    found = write_maps(session, model, outputs, ranks.spread, is_writer=ranks.rank() == 0)
    unmapped, pixels = found["unmapped"], cube.shape[0] * cube.shape[1]
    level = logging.WARNING if unmapped else logging.INFO
    log.log(
        level,
        f"Left {counted(unmapped, 'pixel')} of {pixels:,} unmapped"
        + (", for lack of a reading." if unmapped else "."),
    )
    return list(outputs.values())


def outputs_of(config: PredictConfig) -> dict[str, Path]:
    """By the layer of ``MapPart`` that each holds."""
    named = {
        "labels": config.output,
        "confidence": config.confidence,
        "probabilities": config.probabilities,
    }
    return {layer: path for layer, path in named.items() if path is not None}


def open_for(model: Classifier, config: PredictConfig) -> Raster:
    """``config.image``, read as the model's training scene was unless the config says otherwise."""
    cube = model.sensor.open(config.image, config.image_key)
    if config.nodata is not None:
        cube = cube.read_with(nodata=config.nodata)
    if config.mask_fill is not None:
        cube = cube.read_with(fills=USUAL_FILLS if config.mask_fill else ())
    matched = model.sensor.match(
        cube, config.band_axis, resample=config.resample, white=config.white, dark=config.dark
    )
    for note in (*cube.notes, *unused_references(replace(matched, files=cube.files))):
        log.warning(note)
    return matched


def write_maps(
    session: Session,
    model: Classifier,
    outputs: Mapping[str, Path],
    spread: Spread = in_turn,
    is_writer: bool = True,
) -> Record:
    """All of the files appear, or none. Returns the map's class areas and other facts."""
    scene = session.scene
    layouts = {
        "labels": MapLayout(scene.grid, model.legend),
        "confidence": MapLayout(scene.grid),
        "probabilities": MapLayout(scene.grid, layers=[c.name for c in model.classes]),
    }
    areas = Areas(model.classes, scene.georeference)
    with together(), ExitStack() as stack:
        writers = {
            layer: stack.enter_context(open_map(path, layouts[layer]))
            for layer, path in outputs.items()
            if is_writer
        }
        mapper = session.mapper(model, with_probabilities="probabilities" in outputs)
        for strip in mapper.strips(spread):
            areas.add(strip.labels)
            for layer, append in writers.items():
                append(getattr(strip, layer))
    return {"unlikeness": mapper.unlikeness[0], "unmapped": areas.unmapped, "areas": areas.rows()}


def check_outputs(outputs: Iterable[Path], cube: Raster, overwrite: bool) -> None:
    taken = {path.resolve() for path in (*cube.files, *cube.companions)}
    for path in (file for output in outputs for file in map_files(output)):
        if path.resolve() in taken:
            raise InputError(
                f"{path} is also the cube's file or another output. Choose another name."
            )
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or pass overwrite=true.")
        taken.add(path.resolve())
