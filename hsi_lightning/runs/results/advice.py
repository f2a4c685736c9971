"""What a calibrated model tells its user to do next: where to label, and which labels to check."""

from itertools import count
from pathlib import Path

import numpy as np

from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splits.split import Split
from hsi_lightning.evaluation.records import Record
from hsi_lightning.io.files.ownership import Ledger
from hsi_lightning.io.maps.point_layers import points_suffix, write_points
from hsi_lightning.model.mapping import Layer, Layers
from hsi_lightning.model.pipeline import Pipeline
from hsi_lightning.model.suggestions import doubt_of, most_telling
from hsi_lightning.tiling.image import Image

LAYERS: tuple[Layer, ...] = ("labels", "confidence", "rivals", "lead")
SUGGESTIONS = 20
MAX_DISPUTES = 20


def advise(
    scene: Scene,
    model: Pipeline,
    split: Split,
    mapped: Layers,
    features: Image,
    folder: Path,
    final: Path,
) -> Record:
    """Writes the label_next layer in ``folder``, under a name that is free in ``final`` too."""
    assert scene.labels is not None
    names = {c.id: c.name for c in model.classes}
    is_open = scene.labels == 0 if not scene.labels.all() else split.train == 0
    doubt, spots = np.where(is_open, doubt_of(mapped), np.nan), []
    for row, column in most_telling(model.head, features, doubt, SUGGESTIONS).tolist():
        best, lead = float(mapped["confidence"][row, column]), float(mapped["lead"][row, column])
        first, second = (
            names[int(ids[row, column])] for ids in (mapped["labels"], mapped["rivals"])
        )
        odds = {
            "first": first,
            "p_first": round(best, 3),
            "second": second,
            "p_second": round(best - lead, 3),
            "unknown": bool(mapped["unknown"][row, column]),
        }
        spots.append(scene.place_of(row, column) | odds)
    found = {"mean_confidence": float(np.nanmean(mapped["confidence"]))}
    if not spots:
        return found
    where = scene.georeference
    name = _free_name(points_suffix(where), folder, final)
    # The empty class field makes the file a set of labels, once the user has filled it in.
    rows = [{"number": number, **spot, "class": ""} for number, spot in enumerate(spots, 1)]
    write_points(folder / name, rows, where.crs if where else None)
    return found | {
        "label_next": spots,
        "label_next_file": name,
        "disputes": model.disputes[:MAX_DISPUTES],
    }


def _free_name(suffix: str, folder: Path, final: Path) -> str:
    """A layer that the user has filled in, or holds open with edits, is theirs."""
    names = (f"label_next{f'_{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(
        name
        for name in names
        if not any(Ledger(f.parent).is_in_the_way(f / name) for f in (folder, final))
    )
