"""Writes the layers of a map as its strips come, and adds up its classes' areas."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from hsi_lightning.evaluation.areas import Areas
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.files.atomic import together
from hsi_lightning.io.labels.common import Grid
from hsi_lightning.io.maps.layout import MapLayout
from hsi_lightning.io.maps.writers import open_map
from hsi_lightning.model.mapping import Layer, Layers
from hsi_lightning.model.pipeline import Pipeline


def write_layers(
    strips: Iterable[Layers], outputs: Mapping[Layer, Path], grid: Grid, model: Pipeline
) -> Record:
    """All of the files appear, or none."""
    layouts = {
        "labels": MapLayout(grid, model.legend),
        "confidence": MapLayout(grid),
        "probabilities": MapLayout(grid, layers=[c.name for c in model.classes]),
    }
    areas = Areas(model.classes, grid.georeference)
    with together(), ExitStack() as stack:
        writers = {
            name: stack.enter_context(open_map(path, layouts[name]))
            for name, path in outputs.items()
        }
        for strip in strips:
            areas.add(strip["labels"])
            for name, append in writers.items():
                append(strip[name])
    return {"unmapped": areas.unmapped, "areas": areas.rows()}
