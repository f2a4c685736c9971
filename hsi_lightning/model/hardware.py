"""Which devices a job runs on, from Lightning's ``accelerator`` and ``devices``."""

from typing import Literal

import torch

from hsi_lightning.errors import InputError


def devices_of(
    accelerator: str = "auto", wanted: int | Literal["auto"] | list[int] = 1
) -> list[torch.device]:
    """One for each process. Apple's MPS is not offered, because the solvers need float64."""
    gpus = torch.cuda.device_count()
    if accelerator == "cpu" or (accelerator == "auto" and not gpus):
        count = len(wanted) if isinstance(wanted, list) else 1 if wanted in ("auto", -1) else wanted
        return [torch.device("cpu")] * count
    indices = (
        wanted
        if isinstance(wanted, list)
        else range(max(gpus, 1) if wanted in ("auto", -1) else wanted)
    )
    if max(indices) >= gpus:
        raise InputError(
            f"trainer.accelerator={accelerator} with trainer.devices={wanted} needs GPU "
            f"{max(indices)}, but torch sees {gpus} GPUs. Ask for fewer, or set trainer.accelerator=cpu."
        )
    return [torch.device("cuda", index) for index in indices]


def default_device(device: str | torch.device | None) -> torch.device:
    """``device``, or else the first GPU if there is one."""
    return devices_of()[0] if device is None else torch.device(device)
