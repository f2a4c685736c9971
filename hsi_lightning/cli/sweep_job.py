"""One job of a sweep, in a process of its own. Its config arrives on standard input."""

import json
import os
import sys
import threading

from hsi_lightning.cli.command import on_all_devices, reporting_mistakes
from hsi_lightning.cli.train import job
from hsi_lightning.runs.config import TrainConfig


def _end_with_parent() -> None:
    """The pipe closes when the launcher dies, which frees this job's GPU for another."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    config = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with reporting_mistakes():
        on_all_devices(job, TrainConfig.of(config))
