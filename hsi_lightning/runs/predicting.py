"""Maps a new cube with a saved model."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hsi_lightning.data.reading import as_cube
from hsi_lightning.data.scene import Scene
from hsi_lightning.errors import InputError
from hsi_lightning.io.maps import MapLayout, map_files, open_map
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.session import Session
from hsi_lightning.runs import ranks
from hsi_lightning.runs.config import PredictConfig


def predict(config: PredictConfig) -> list[Path]:
    """Returns the paths of the map and, if asked for, the confidence."""
    outputs = [path for path in (config.output, config.confidence) if path is not None]
    model = Classifier.from_file(config.model, config.trust)
    cube = as_cube(config.image, config.image_key, "image_key")
    if config.nodata is not None:
        cube = replace(cube, nodata=config.nodata)
    scene = Scene(model.sensor.match(cube, config.band_axis))
    _check_outputs(outputs, cube.files, config.overwrite)

    session = Session(
        scene, device=ranks.mapping_device(config.trainer), memory_gb=config.memory_gb
    )
    layouts = zip(
        outputs, (MapLayout(scene.grid, model.legend), MapLayout(scene.grid)), strict=False
    )
    with ExitStack() as stack:
        writers = [stack.enter_context(open_map(*each)) for each in layouts if ranks.rank() == 0]
        for strip in session.mapper(model).strips(ranks.spread):
            for append, values in zip(writers, (strip.labels, strip.confidence), strict=False):
                append(values)
    return outputs


def _check_outputs(outputs: list[Path], inputs: tuple[Path, ...], overwrite: bool) -> None:
    taken = {path.resolve() for path in inputs}
    for path in (file for output in outputs for file in map_files(output)):
        if path.resolve() in taken:
            raise InputError(
                f"{path} is also the cube's file or another output. Choose another name."
            )
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or pass overwrite=true.")
        taken.add(path.resolve())
