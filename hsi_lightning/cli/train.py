"""``hsi-train``."""

from functools import partial
from pathlib import Path

from hydra.core.hydra_config import HydraConfig

from hsi_lightning.cli.command import (
    importing,
    on_all_devices,
    output_dir,
    reporting_mistakes,
    run_hydra,
)
from hsi_lightning.cli.sweep import Sweep
from hsi_lightning.runs.config import Config


def main() -> None:
    with reporting_mistakes(), Sweep() as sweep:
        run_hydra("train", partial(_dispatch, sweep))


def _dispatch(sweep: Sweep, config: Config) -> None:
    options, hydra = config.pop("sweep"), HydraConfig.get()
    if any(word.startswith("features=") for word in hydra.overrides.task):
        config["method"] = hydra.runtime.choices[
            "features"
        ]  # Results must not carry another's name.
    if sweep.folder is None:
        config["output_dir"] = output_dir(
            config["output_dir"], config["method"], config["data"]["name"]
        )
        on_all_devices(job, config)
    else:
        sweep.run_job(config, options["jobs"])


def job(config: Config) -> None:
    from hsi_lightning.cli import display
    from hsi_lightning.model import ranks

    with display.watching(ranks.rank() == 0):
        if ranks.rank() == 0:
            display.say(
                f"Training {config['method']} on {config['data']['name']} into {config['output_dir']}"
            )
        with importing():
            from hsi_lightning.runs.training import train

        metrics = train(config)
    if metrics:
        display.show_results(metrics, Path(config["output_dir"]))
