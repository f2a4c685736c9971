"""The base of stages and heads: a module whose buffers take their shapes when it is fitted."""

import inspect
from typing import Any

from torch import nn


class Fitted(nn.Module):
    """Constructor arguments are stored under their own names, which is how a model is saved."""

    def declare(self, *names: str) -> None:
        """Register buffers that ``fit`` will assign."""
        for name in names:
            self.register_buffer(name, None)

    def options(self) -> dict[str, Any]:
        """The constructor's arguments."""
        parameters = inspect.signature(type(self).__init__).parameters.values()
        names = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        return {name: getattr(self, name) for name in names[1:]}

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        for name in self._buffers:
            if prefix + name in state:
                self._buffers[name] = state[prefix + name].clone()
        super()._load_from_state_dict(state, prefix, *args)
