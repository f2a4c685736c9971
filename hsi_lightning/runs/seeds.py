"""Runs a job's seeds: claims the folder, skips what is finished, and sums up."""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from hsi_lightning.evaluation import metrics
from hsi_lightning.evaluation.metrics import Record
from hsi_lightning.model import ranks
from hsi_lightning.options import check
from hsi_lightning.progress import track
from hsi_lightning.runs.folder import RESULT, claimed, seed_folder
from hsi_lightning.runs.recorder import Recorder

log = logging.getLogger(__name__)


def run_seeds(recorder: Recorder, run_seed: Callable[[int], None]) -> Record | None:
    """Every rank calls this. Rank 0 alone holds the folder, and gets the metrics."""
    config, seeds, leads = recorder.config, recorder.seeds, ranks.rank() == 0
    folder, overwrite = Path(config["output_dir"]), check("overwrite", config["overwrite"], bool)
    with claimed(folder, config, overwrite) if leads else nullcontext(folder) as claim:
        recorder.folder = folder = ranks.broadcast(claim)
        if ranks.broadcast((folder / metrics.FILE).exists()):
            log.warning(
                "This run is already finished, and was left as it is. overwrite=true runs it again."
            )
            return metrics.read_metrics(folder) if leads else None
        pending = ranks.broadcast(
            [s for s in seeds if not (seed_folder(folder, s) / RESULT).exists()]
        )
        if len(pending) < len(seeds):
            log.warning(
                f"Resuming: {len(seeds) - len(pending)} of {len(seeds)} seeds are finished."
            )
        for seed in track(pending, "Seeds"):
            run_seed(seed)
        return recorder.finish() if leads else None
