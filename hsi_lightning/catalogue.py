"""Reads the shipped configs without Hydra, for the Python API."""

from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from hsi_lightning.errors import InputError, suggest

_PACKAGE = Path(__file__).parent
# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("[!_]*.yaml"))


def method_spec(method: str, head: str | None, scene: str) -> dict[str, Any]:
    """The ``features`` and ``head`` that ``method=... head=... data=...`` composes."""
    parts = {
        group.lstrip("/"): choice
        for entry in _read("method", method).defaults
        for group, choice in entry.items()
    }
    config = OmegaConf.create(
        {
            "data": {"paper": _read("data", scene).data.get("paper", {})},
            "features": _read("features", parts["features"]),
            "head": _read("head", head or parts["head"]),
        }
    )
    return plain(config)


def plain(config: Any) -> dict[str, Any]:
    """A config as resolved dicts and lists."""
    container = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(container, dict)
    return {str(key): value for key, value in container.items()}


def _read(group: str, name: str) -> Any:
    if name not in choices(group):
        raise InputError(f"There is no {group} {name!r}. {suggest(name, choices(group))}")
    return OmegaConf.load(CONF / group / f"{name}.yaml")
