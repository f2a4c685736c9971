"""What a calibrated model tells its user to do next: where to label, and which labels to check."""

from itertools import count
from pathlib import Path

import numpy as np

from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splits.split import Split
from hsi_lightning.evaluation import tables
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.files.atomic import write_text
from hsi_lightning.io.files.ownership import Ledger
from hsi_lightning.io.maps.point_layers import can_write_layers, write_points
from hsi_lightning.model.mapping import Layer, Layers
from hsi_lightning.model.pipeline import Pipeline
from hsi_lightning.model.suggestions import closest_calls

LAYERS: tuple[Layer, ...] = ("labels", "confidence", "rivals", "lead")
SUGGESTIONS = 20
MAX_DISPUTES = 20


def advise(
    scene: Scene, model: Pipeline, split: Split, mapped: Layers, folder: Path, final: Path
) -> Record:
    """Writes the label_next layer in ``folder``, under a name that is free in ``final`` too."""
    assert scene.labels is not None
    names = {c.id: c.name for c in model.classes}
    is_open = scene.labels == 0 if not scene.labels.all() else split.train == 0
    spots = []
    for row, column in closest_calls(
        np.where(is_open, mapped["lead"], np.nan), SUGGESTIONS
    ).tolist():
        best, lead = float(mapped["confidence"][row, column]), float(mapped["lead"][row, column])
        first, second = (
            names[int(ids[row, column])] for ids in (mapped["labels"], mapped["rivals"])
        )
        odds = {
            "first": first,
            "p_first": round(best, 3),
            "second": second,
            "p_second": round(best - lead, 3),
        }
        spots.append(scene.place_of(row, column) | odds)
    if not spots:
        return {}
    where = scene.georeference
    is_layer = where is not None and can_write_layers()
    name = _free_name(".gpkg" if is_layer else ".csv", folder, final)
    # The empty class field makes the file a set of labels, once the user has filled it in.
    rows = [{"number": number, **spot, "class": ""} for number, spot in enumerate(spots, 1)]
    if is_layer and where:
        write_points(folder / name, rows, where.crs)
    else:
        write_text(folder / name, tables.comma_separated(rows))
    return {"label_next": spots, "label_next_file": name, "disputes": model.disputes[:MAX_DISPUTES]}


def _free_name(suffix: str, folder: Path, final: Path) -> str:
    """A layer that the user has filled in, or holds open with edits, is theirs."""
    names = (f"label_next{f'_{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(
        name
        for name in names
        if not any(Ledger(f.parent).is_in_the_way(f / name) for f in (folder, final))
    )
