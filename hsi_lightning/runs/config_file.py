"""config.yaml: a run's config as it is stored, and how two of them differ."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from hsi_lightning.errors import InputError
from hsi_lightning.io import versions
from hsi_lightning.io.atomic import write_text
from hsi_lightning.io.damage import reading

FORMAT = 1
FILE = "config.yaml"
PATH_KEYS = ("data.image", "data.labels", "split.train", "split.test", "run", "model")
# These say where and how a job runs, or (for paths) are covered by the files' hashes.
NOT_COMPARED = (
    "output_dir",
    "overwrite",
    "memory_gb",
    "trainer.accelerator",
    "trainer.devices",
    *PATH_KEYS[:4],
)

Tree = dict[str, Any]


def write_config(folder: Path, config: Tree) -> None:
    write_text(
        folder / FILE,
        yaml.safe_dump({"format": FORMAT, **config}, sort_keys=False, allow_unicode=True),
    )


def read_config(folder: Path) -> Tree:
    path = folder / FILE
    if not path.is_file():
        raise InputError(f"{folder} is not a run's folder: {path.absolute()} does not exist.")
    with reading(path):
        config: Tree = yaml.safe_load(path.read_bytes())
        versions.require(path, config.pop("format", None), FORMAT)
    return config


def with_absolute_paths(config: Tree) -> Tree:
    """So that the run can be evaluated again from any folder."""
    config = {
        key: dict(value) if isinstance(value, dict) else value for key, value in config.items()
    }
    for path_key in PATH_KEYS:
        group, _, key = path_key.rpartition(".")
        holder = config.get(group, {}) if group else config
        if holder.get(key) is not None:
            holder[key] = str(Path(str(holder[key])).expanduser().absolute())
    return config


def flattened(config: Tree, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def differences(old: Tree, new: Tree) -> list[str]:
    """The keys that would change the result, each with both values."""
    before, after = dict(flattened(old)), dict(flattened(new))
    return [
        f"{key} (was {before.get(key, 'unset')}, now {after.get(key, 'unset')})"
        for key in before | after
        if key not in NOT_COMPARED and before.get(key) != after.get(key)
    ]
