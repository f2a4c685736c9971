"""Which devices a job runs on, from Lightning's ``accelerator`` and ``devices``."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import torch
from pydantic import Field

from hsi_lightning.errors import InputError
from hsi_lightning.model import ranks
from hsi_lightning.options import Count, Natural, check

Devices = Count | Literal["auto", -1] | Annotated[list[Natural], Field(min_length=1)]


def devices_of(trainer: Mapping[str, Any]) -> list[torch.device]:
    """One for each process. Apple's MPS is not offered, because the solvers need float64."""
    accelerator = trainer.get("accelerator", "auto")
    check("trainer.accelerator", accelerator, Literal["auto", "cpu", "gpu", "cuda"])
    wanted = check("trainer.devices", trainer.get("devices", 1), Devices)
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
    return devices_of({})[0] if device is None else torch.device(device)


def my_device(trainer: Mapping[str, Any]) -> torch.device:
    return devices_of(trainer)[ranks.rank()]
