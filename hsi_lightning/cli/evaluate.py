"""``hsi-eval``."""

from pathlib import Path

from hsi_lightning.cli.command import (
    importing,
    on_all_devices,
    output_dir,
    reporting_mistakes,
    run_hydra,
)
from hsi_lightning.errors import InputError
from hsi_lightning.runs.config import Config


def main() -> None:
    with reporting_mistakes():
        run_hydra("eval", _dispatch)


def _dispatch(config: Config) -> None:
    if sum(bool(config[key]) for key in ("run", "model", "runs")) != 1:
        raise InputError("Give one of run=FOLDER, model=FILE and runs=[FOLDER,FOLDER]. See --help.")
    config["output_dir"] = output_dir(
        config["output_dir"], "comparison" if config["runs"] else "eval"
    )
    if config["runs"]:
        _compare(
            [Path(str(run)).expanduser() for run in config["runs"]], Path(config["output_dir"])
        )
    else:
        on_all_devices(job, config)


def job(config: Config) -> None:
    from hsi_lightning.cli import display
    from hsi_lightning.model import ranks

    with importing():
        from hsi_lightning.runs.evaluating import evaluate_model, evaluate_run

    with display.watching(ranks.rank() == 0):
        metrics = evaluate_run(config) if config["run"] else evaluate_model(config)
    if metrics:
        display.show_results(metrics, Path(config["output_dir"]))


def _compare(runs: list[Path], folder: Path) -> None:
    from hsi_lightning.cli import display
    from hsi_lightning.evaluation.comparison import Entry, write_comparison
    from hsi_lightning.evaluation.metrics import read_metrics

    names_differ = len({run.resolve().name for run in runs}) == len(runs)
    entries = [
        Entry(run.resolve().name if names_differ else str(run), read_metrics(run)) for run in runs
    ]
    display.show_comparison(write_comparison(folder / "comparison", entries))
    display.say(
        "Paired p: a paired t-test on OA, against the first run above with the same splits."
    )
    display.say(f"Tables   {folder / 'comparison'}.csv, .md and .tex")
