"""report.html: one file that needs nothing else."""

from base64 import b64encode
from collections.abc import Mapping

import jinja2

from hsi_lightning.evaluation import metrics as figures
from hsi_lightning.evaluation.metrics import Record


def render_report(metrics: Record, pictures: Mapping[str, bytes], config: str) -> str:
    """``pictures`` are PNGs by name. Those whose name starts with ``learned`` are the stages' own."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html.jinja").render(
        metrics=metrics,
        runs=metrics["runs"],
        classes=figures.class_means(metrics["runs"]),
        notes=[*figures.cautions(metrics), *metrics["notes"]],
        pictures={name: b64encode(png).decode() for name, png in pictures.items()},
        config=config,
        percent=figures.percent,
        spread=figures.spread,
    )
