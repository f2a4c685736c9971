"""A scene's classes."""

import colorsys
import zlib
from dataclasses import dataclass

import numpy as np

from hsi_lightning.io.labels.common import Labels
from hsi_lightning.io.raster import Colour

PALETTE = bytes.fromhex(
    "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 bcbd22 17becf aec7e8 "
    "ffd92f 98df8a ff9896 393b79 006d5b 7f7f7f c49c94 843c0c f7b6d2 c5b0d5"
)
PALETTE_SIZE = len(PALETTE) // 3


@dataclass(frozen=True)
class LabelClass:
    id: int
    name: str
    colour: Colour


def classes_of(labels: Labels) -> list[LabelClass]:
    """The classes present, by id, with the file's names and colours where it has them.

    Other colours follow the id, or the name where the id is ours, so a new class leaves them alone.
    """
    ids = np.unique(labels.values[labels.values > 0]).tolist()
    classes, taken = [], set[int]()
    for i in ids:
        name = labels.names.get(i) or f"Class {i}"
        slot = (
            zlib.crc32(name.casefold().encode()) % PALETTE_SIZE if labels.numbered_here else i - 1
        )
        while slot in taken:  # Two names have met.
            slot = (slot + 1) % max(PALETTE_SIZE, len(ids))
        taken.add(slot)
        classes.append(LabelClass(i, name, labels.colours.get(i) or palette_colour(slot)))
    return classes


def renumber(labels: Labels, known: dict[int, str]) -> None:
    """Give classes that have only names the ids that those names have in ``known``."""
    if not labels.numbered_here:
        return
    ids = {name.casefold(): i for i, name in known.items()}
    table = np.zeros(max(labels.names) + 1, np.int32)
    for old, name in labels.names.items():
        table[old] = ids.setdefault(name.casefold(), max(ids.values(), default=0) + 1)
    labels.values = table[labels.values]
    labels.names = {int(table[old]): name for old, name in labels.names.items()}
    labels.colours = {int(table[old]): colour for old, colour in labels.colours.items()}


def palette_colour(index: int) -> Colour:
    if index < PALETTE_SIZE:
        red, green, blue = PALETTE[3 * index : 3 * index + 3]
    else:
        shade = colorsys.hsv_to_rgb(
            index * 0.618 % 1, 0.45 + index % 3 * 0.25, 0.95 - index % 2 * 0.3
        )
        red, green, blue = (round(255 * part) for part in shade)
    return red, green, blue
