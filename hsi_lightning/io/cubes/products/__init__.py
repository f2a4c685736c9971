"""A reader for each sensor's product. Each knows its own by the contents, and gives None for others."""

from collections.abc import Callable
from dataclasses import replace

from hsi_lightning.io.cubes.containers import Container
from hsi_lightning.io.cubes.products import aviris3, emit, neon, pace, prisma, tanager
from hsi_lightning.io.raster import Raster

READERS: dict[str, Callable[[Container, str | None], Raster | None]] = {
    "PRISMA": prisma.read,
    "EMIT": emit.read,
    "NEON": neon.read,
    "AVIRIS-3": aviris3.read,
    "Tanager": tanager.read,
    "PACE": pace.read,
}


def read_product(container: Container, key: str | None) -> Raster | None:
    """None also if ``key`` names a variable other than the product's cube."""
    for name, read in READERS.items():
        if cube := read(container, key):
            return replace(cube, product=name)
    return None
