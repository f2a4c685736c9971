"""A run's folder: one job at a time, resumed if it is the same job, and never overwritten by mistake."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hsi_lightning.errors import InputError, listed
from hsi_lightning.evaluation import records
from hsi_lightning.io.atomic import PARTIAL
from hsi_lightning.runs import config_file
from hsi_lightning.runs.config_file import Tree

RESULT = "result.json"
CHECKPOINT = "last.ckpt"
MODEL = "model.safetensors"
SPLIT = "split.npz"
STAGING = ".next"
# All that a run writes. metrics.json marks it finished, so that goes first and arrives last.
OURS = (
    records.FILE,
    "seed_[0-9]*",
    "tensorboard",
    "figures",
    "report.html",
    "per_class.csv",
    config_file.FILE,
)


def seed_folder(folder: Path, seed: int) -> Path:
    return folder / f"seed_{seed}"


@contextmanager
def claimed(folder: Path, config: Tree, overwrite: bool) -> Iterator[Path]:
    """The folder to write in. With ``overwrite`` the old results stay until the new are complete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        raise InputError(
            f"Another job is writing to {folder}. Wait, or set another output_dir."
        ) from None
    except OSError as error:
        raise InputError(f"output_dir={folder} cannot be written to: {error.strerror}.") from None
    with lock:
        if (found := _ours(folder)) and not _is_a_run(folder):
            raise InputError(
                f"{folder} is not a run's folder, but holds {listed(path.name for path in found)}, "
                "which a run would replace. Set another output_dir."
            )
        target = folder / STAGING if overwrite and _has_results(folder) else folder
        if _has_results(target):
            changes = config_file.differences(config_file.read_config(target), config)
            if changes and target == folder:
                raise InputError(
                    f"{folder} holds a run with another config: {listed(changes, 6)}. "
                    "Set another output_dir, or overwrite=true to replace it."
                )
            if changes:
                _clear(target)
        else:
            _clear(target)
        if not (target / config_file.FILE).exists():
            config_file.write_config(target, config)
        for partial in [*target.glob(f".*{PARTIAL}"), *target.glob(f"seed_*/.*{PARTIAL}")]:
            partial.unlink()
        yield target
        if target != folder:
            _clear(folder)
            for path in reversed(_ours(target)):
                path.rename(folder / path.name)
            shutil.rmtree(target)


def _ours(folder: Path) -> list[Path]:
    return [path for pattern in OURS for path in sorted(folder.glob(pattern))]


def _is_a_run(folder: Path) -> bool:
    path = folder / config_file.FILE
    return path.is_file() and path.read_bytes().startswith(b"format: ")


def _has_results(folder: Path) -> bool:
    return any(
        next(folder.glob(name), None)
        for name in (records.FILE, f"seed_*/{RESULT}", f"seed_*/{CHECKPOINT}")
    )


def _clear(folder: Path) -> None:
    for path in _ours(folder):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
