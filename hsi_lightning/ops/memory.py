"""Large tensors that are quick to fill."""

import math

import numpy as np
import torch
from torch import Tensor

HUGE_PAGE_VALUES = 2**20


def empty(
    shape: tuple[int, ...], device: torch.device, dtype: torch.dtype = torch.float32
) -> Tensor:
    """As ``torch.empty``. numpy asks for huge pages, which spare most of a first write's time."""
    if device.type == "cpu" and dtype == torch.float32 and math.prod(shape) >= HUGE_PAGE_VALUES:
        return torch.from_numpy(np.empty(shape, np.float32))
    return torch.empty(shape, dtype=dtype, device=device)
