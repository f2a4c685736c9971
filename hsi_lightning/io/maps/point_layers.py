"""Writes a table of points as a GeoPackage."""

import importlib.util
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsi_lightning.io.files.atomic import write_bytes


def can_write_layers() -> bool:
    return all(importlib.util.find_spec(name) for name in ("pyogrio", "shapely"))


def write_points(path: Path, rows: Sequence[Mapping[str, Any]], crs: str | None) -> None:
    """Each row has an ``x`` and a ``y``, and its other keys become fields."""
    import pyogrio
    import shapely

    names = [name for name in rows[0] if name not in ("x", "y")]
    columns = [np.array([row[name] for row in rows]) for name in names]
    columns = [column.astype(object) if column.dtype.kind == "U" else column for column in columns]
    points = shapely.to_wkb(shapely.points([(row["x"], row["y"]) for row in rows]))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        layer = Path(folder, path.name)
        try:
            # Version 1.3, because older GIS releases warn of anything newer.
            pyogrio.raw.write(
                layer,
                points,
                columns,
                names,
                geometry_type="Point",
                crs=crs,
                dataset_options={"VERSION": "1.3"},
            )
        except RuntimeError as error:
            raise OSError(f"{path} could not be written in {folder}: {error}") from None
        write_bytes(path, layer.read_bytes())
