"""report.html: one file that needs nothing else."""

from base64 import b64encode
from collections.abc import Mapping

import jinja2

from hsi_lightning.evaluation import records
from hsi_lightning.evaluation.image_table import is_unlike
from hsi_lightning.evaluation.records import Record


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
        classes=records.class_means(metrics["runs"]),
        notes=[*records.cautions(metrics), *metrics["notes"]],
        pictures={name: b64encode(png).decode() for name, png in pictures.items()},
        config=config,
        percent=records.percent,
        spread=records.spread,
        interval=records.interval,
        is_unlike=is_unlike,
    )
