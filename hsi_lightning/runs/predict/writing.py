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
from hsi_lightning.model.mapping import Layer, Layers, without_unknown
from hsi_lightning.model.pipeline import Pipeline

UNKNOWN_LEGEND = {1: ("Unknown", (255, 0, 255))}


def layers_for(model: Pipeline, wanted: Iterable[Layer], leaves_out: bool) -> list[Layer]:
    """``auto`` always tells what is unknown, as other methods do when it is to be left out."""
    tells = leaves_out or (model.head.is_calibrated and model.tells_unknown)
    return list(dict.fromkeys([*wanted, "unknown"] if tells else wanted))


def write_layers(
    strips: Iterable[Layers],
    outputs: Mapping[Layer, Path],
    grid: Grid,
    model: Pipeline,
    leaves_out: bool = False,
) -> Record:
    """All of the files appear, or none. With ``leaves_out``, unknown pixels are blank in them."""
    layouts = {
        "labels": MapLayout(grid, model.legend),
        "confidence": MapLayout(grid),
        "probabilities": MapLayout(grid, layers=[c.name for c in model.classes]),
        "unknown": MapLayout(grid, UNKNOWN_LEGEND),
    }
    areas = Areas(model.classes, grid.georeference, leaves_out)
    with together(), ExitStack() as stack:
        writers = {
            name: stack.enter_context(open_map(path, layouts[name]))
            for name, path in outputs.items()
        }
        for strip in strips:
            areas.add(strip["labels"], strip.get("unknown"))
            shown = without_unknown(strip) if leaves_out else strip
            for name, append in writers.items():
                append(shown[name])
    return areas.record()
