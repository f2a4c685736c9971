"""``hsi-predict``."""

from hsi_lightning.cli.command import importing, on_all_devices, reporting_mistakes, run_hydra
from hsi_lightning.runs.config import PredictConfig


def main() -> None:
    with reporting_mistakes():
        run_hydra("predict", lambda config: on_all_devices(job, PredictConfig.of(config)))


def job(config: PredictConfig) -> None:
    from hsi_lightning.cli import display
    from hsi_lightning.runs import ranks

    with importing():
        from hsi_lightning.runs.predicting import predict

    with display.watching(ranks.rank() == 0):
        outputs = predict(config)
    for name, path in zip(
        ("Map", "Confidence"), outputs if ranks.rank() == 0 else (), strict=False
    ):
        display.say(f"{name:<10} {path}")
