"""Compiled CPU kernels. Each stands behind an op and gives the same result as its torch path."""

import os

import torch
from torch import Tensor


def accepts(*tensors: Tensor, dtype: torch.dtype = torch.float32) -> bool:
    """Whether the kernels can take these tensors. ``HSI_FUSED=0`` forces the torch path."""
    return os.environ.get("HSI_FUSED") != "0" and all(
        type(t) is Tensor and t.is_cpu and t.dtype == dtype and not t.requires_grad for t in tensors
    )


def suits_cache(tensor: Tensor) -> bool:
    """Whether to work in parts that fit a CPU's cache. A GPU wants few, large launches.

    ``HSI_FUSED=0`` gives a CPU those too, so that it runs just what a GPU would.
    """
    return tensor.is_cpu and accepts()
