"""Hyperspectral image classification from few labels.

Names are imported on first use, so that the commands can answer ``--help`` without loading torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hsi_lightning.errors import InputError
from hsi_lightning.version import VERSION

if TYPE_CHECKING:
    from hsi_lightning import features, heads, ops
    from hsi_lightning.api import fit, load, split
    from hsi_lightning.data.reading import read_scene
    from hsi_lightning.data.standard import load_scene
    from hsi_lightning.evaluation.scores import score

__version__ = VERSION
__all__ = [
    "InputError",
    "features",
    "fit",
    "heads",
    "load",
    "load_scene",
    "ops",
    "read_scene",
    "score",
    "split",
]

_MODULES = {
    "fit": "api",
    "load": "api",
    "split": "api",
    "read_scene": "data.reading",
    "load_scene": "data.standard",
    "score": "evaluation.scores",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
