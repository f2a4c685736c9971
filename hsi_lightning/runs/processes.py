"""Runs one job in a process per device."""

import os
import sys
import tempfile
from collections.abc import Callable
from datetime import timedelta
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from torch.multiprocessing.spawn import ProcessException, start_processes

from hsi_lightning.errors import InputError


def on_devices(work: Callable[[], object], devices: list[torch.device]) -> None:
    """If one process fails, torch stops the others. Lightning's DDP finds them already joined."""
    if len(devices) == 1:
        work()
        return
    if devices[0].type == "cpu":
        # Processes keep all their threads, so that sums round as in one process. Idle ones must sleep.
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    mistakes = get_context("spawn").SimpleQueue()
    with tempfile.TemporaryDirectory(prefix="hsi-ranks-") as folder:
        try:
            start_processes(_join, (work, devices, Path(folder, "store"), mistakes), len(devices))
        except ProcessException:
            if mistakes.empty():
                raise
            raise InputError(mistakes.get()) from None


def _join(
    rank: int, work: Callable[[], object], devices: list[torch.device], store: Path, mistakes: Any
) -> None:
    os.environ.update(LOCAL_RANK=str(rank), RANK=str(rank), WORLD_SIZE=str(len(devices)))
    if sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")  # All ranks are on this machine.
    if on_gpu := devices[rank].type == "cuda":
        torch.cuda.set_device(devices[rank])
    dist.init_process_group(
        "cpu:gloo,cuda:nccl" if on_gpu else "gloo",
        init_method=store.as_uri(),
        timeout=timedelta(days=1),
        world_size=len(devices),
        rank=rank,
    )
    try:
        work()
    except InputError as error:
        mistakes.put(str(error))
        sys.exit(1)
    dist.barrier()
    dist.destroy_process_group()
