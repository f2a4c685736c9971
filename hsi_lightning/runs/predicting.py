"""Maps a new cube with a saved model."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hsi_lightning.data.bands import BandAxis
from hsi_lightning.data.reading import as_cube
from hsi_lightning.errors import InputError
from hsi_lightning.io.labels import Grid
from hsi_lightning.io.maps import MapLayout, map_files, open_map
from hsi_lightning.model import ranks
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.model.hardware import my_device
from hsi_lightning.options import Positive, check
from hsi_lightning.runs.config import Config


def predict(config: Config) -> list[Path]:
    """Returns the paths of the map and, if asked for, the confidence."""
    outputs = [
        Path(str(config[key])).expanduser()
        for key in ("output", "confidence")
        if config[key] is not None
    ]
    memory_gb = check("memory_gb", config["memory_gb"], Positive)
    model = Classifier.from_file(
        Path(str(config["model"])).expanduser(), check("trust", config["trust"], bool)
    )
    cube = as_cube(str(config["image"]), config["image_key"], "image_key")
    if config["nodata"] is not None:
        cube = replace(cube, nodata=check("nodata", config["nodata"], float))
    cube = model.sensor.match(cube, check("band_axis", config["band_axis"], BandAxis | None))
    _check_outputs(outputs, cube.files, check("overwrite", config["overwrite"], bool))

    grid = Grid(cube.name, (cube.shape[0], cube.shape[1]), cube.georeference)
    layouts = zip(outputs, (MapLayout(grid, model.legend), MapLayout(grid)), strict=False)
    with ExitStack() as stack:
        writers = [stack.enter_context(open_map(*each)) for each in layouts if ranks.rank() == 0]
        for strip in model.to(my_device(config["trainer"])).map_strips(cube, memory_gb):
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
