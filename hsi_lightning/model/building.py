"""Stages and heads, to and from their description as plain data."""

import importlib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic.alias_generators import to_snake

from hsi_lightning import features, heads
from hsi_lightning.errors import InputError, suggest
from hsi_lightning.fitted import Fitted
from hsi_lightning.options import under

TARGET = "_target_"
OURS = {
    f"{p.__name__}.{name}": getattr(p, name)
    for p in (features, heads)
    for name in p.__all__
    if name[0].isupper()
}

T = TypeVar("T", bound=Fitted)


def describe(part: Fitted) -> dict[str, Any]:
    kind = type(part)
    public = (path for path, ours in OURS.items() if ours is kind)
    options = {k: describe(v) if isinstance(v, Fitted) else v for k, v in part.options().items()}
    return {TARGET: next(public, f"{kind.__module__}.{kind.__qualname__}"), **options}


def build(spec: Any, base: type[T], name: str, trust: bool) -> T:
    """``name`` is the spec's config key. Without ``trust``, no other package is imported."""
    if not isinstance(spec, Mapping) or TARGET not in spec:
        raise InputError(f"{name} is {spec!r}, but it needs a {TARGET} that names a class.")
    kind = _resolve(str(spec[TARGET]), trust)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{name} names {spec[TARGET]}, which is not a {base.__name__}.")
    options = {
        key: build(value, Fitted, f"{name}.{key}", trust)
        if isinstance(value, Mapping) and TARGET in value
        else value
        for key, value in spec.items()
        if key != TARGET
    }
    with under(name):
        return kind(**options)


def build_method(spec: Mapping[str, Any]) -> tuple[list[features.Stage], heads.Head]:
    """From the user's own config, with ``features`` by name and a ``head``. Null drops a stage."""
    stages = [
        build(stage, features.Stage, f"features.{name}", trust=True)
        for name, stage in (spec["features"] or {}).items()
        if stage is not None
    ]
    return stages, build(spec["head"], heads.Head, "head", trust=True)


def head_name(head: heads.Head) -> str:
    """``kernel_ridge`` for a ``KernelRidge``."""
    return to_snake(type(head).__name__)


def _resolve(path: str, trust: bool) -> object:
    if path in OURS:
        return OURS[path]
    if not trust:
        raise InputError(
            f"The model needs the class {path}, which is not one of hsi-lightning's. Importing it "
            "runs its code; if you trust the model's author, pass trust=true."
        )
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        hint = suggest(path, OURS) if path.startswith("hsi_lightning") else "Is it on PYTHONPATH?"
        raise InputError(f"{path} cannot be imported: {error}. {hint}") from None
