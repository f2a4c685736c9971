"""Keys that are equal only where the contents are, for caches and for comparing modules."""

import pickle
from collections.abc import Hashable, Mapping
from functools import partial
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np
import torch
import xxhash
from torch import Tensor, nn

_BOOKKEEPING = frozenset(vars(nn.Module()))
_BY_VALUE = (str, bytes, int, float, type(None))
_BY_IDENTITY = (type, FunctionType, BuiltinFunctionType, ModuleType)


def fingerprint(value: Any, _inside: tuple[int, ...] = ()) -> Hashable:
    """Covers a module's class, options, tensors and children, but not its device or mode."""
    if isinstance(value, _BY_VALUE):
        return repr(value)
    if isinstance(value, _BY_IDENTITY):
        return value
    if id(value) in _inside:
        return "cycle"
    inner = partial(fingerprint, _inside=(*_inside, id(value)))
    if isinstance(value, Tensor):
        return _of_tensor(value)
    if isinstance(value, nn.Module):
        return inner((type(value), attributes(value)))
    if isinstance(value, Mapping):
        return frozenset((inner(key), inner(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(inner, value))
    if isinstance(value, partial):
        return inner((value.func, value.args, value.keywords))
    try:
        return xxhash.xxh3_128_digest(pickle.dumps(value))
    except Exception:  # Its contents cannot be known, so it equals nothing.
        return object()


def attributes(module: nn.Module) -> dict[str, Any]:
    """All that was assigned to ``module``, however torch files it."""
    plain = {name: value for name, value in vars(module).items() if name not in _BOOKKEEPING}
    return {**plain, **module._parameters, **module._buffers, **module._modules}


def _of_tensor(tensor: Tensor) -> Hashable:
    if nn.parameter.is_lazy(tensor):
        return "lazy"
    flat = tensor.detach().to_dense().cpu().reshape(-1).contiguous()
    data = flat.view(torch.uint8).numpy() if len(flat) else np.empty(0, np.uint8)
    return tensor.dtype, tensor.shape, xxhash.xxh3_128_digest(data.data)
