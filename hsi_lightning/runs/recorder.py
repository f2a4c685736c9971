"""Scores each seed's map, and writes the files that training and evaluation share."""

import hashlib
import platform
import re
from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch

from hsi_lightning.data.bands import Survey
from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.scene import CubeImage, Scene
from hsi_lightning.data.split import Split
from hsi_lightning.evaluation import charts, map_figures, records, tables
from hsi_lightning.evaluation.accuracy import score
from hsi_lightning.evaluation.leakage import leakage
from hsi_lightning.evaluation.records import Record
from hsi_lightning.evaluation.report import render_report
from hsi_lightning.features.exhibits import Composite
from hsi_lightning.io.atomic import write_bytes, write_text
from hsi_lightning.io.maps import MapLayout, write_map
from hsi_lightning.io.raster import Array
from hsi_lightning.model.classifier import Classifier
from hsi_lightning.runs import board, config_file
from hsi_lightning.runs.config import RunConfig
from hsi_lightning.runs.folder import RESULT, SPLIT, seed_folder
from hsi_lightning.tiling.pixels import labelled_pixels, thinned
from hsi_lightning.version import VERSION

LIBRARIES = ("torch", "pytorch-lightning", "numpy", "scipy", "rasterio", "numba")
SPECTRA_PIXELS = 20_000


class Recorder:
    """``survey`` has the bands that the models use, and the pixels that are valid in those."""

    def __init__(
        self,
        config: RunConfig,
        method: str,
        head: str,
        scene: Scene,
        survey: Survey,
        seeds: Sequence[int],
    ) -> None:
        self.config, self.method, self.head = config, method, head
        self.scene, self.bands, self.valid, self.seeds = scene, survey.bands, survey.valid, seeds
        self.folder = config.output_dir

    def record(self, model: Classifier, split: Split, prediction: Array, seconds: Record) -> Record:
        """result.json comes last, and marks the seed finished."""
        seed = split.seed
        folder = seed_folder(self.folder, seed)
        classes = sorted(
            {c.id: c for c in [*self.scene.classes, *model.classes]}.values(), key=lambda c: c.id
        )
        scores = score(split.test, prediction, {c.id: c.name for c in classes})
        for row in scores["per_class"]:
            row["n_train"] = int(np.count_nonzero(split.train == row["id"]))
        result = {
            "seed": seed,
            "n_train": int(np.count_nonzero(split.train)),
            **scores,
            "untrained": [c.name for c in classes if c.id not in model.class_ids],
            **leakage(split, prediction, model.halo),
            "choices": model.head.choices(),
            "split_sha256": hashlib.sha256(
                np.stack([split.train, split.test]).astype("<i4").data
            ).hexdigest(),
            "device": torch.cuda.get_device_name(model.device)
            if model.device.type == "cuda"
            else "cpu",
            "seconds": seconds,
        }
        split.save(folder / SPLIT)
        write_map(folder / "map.tif", MapLayout(self.scene.grid, model.legend), prediction)
        accuracy = "" if result["oa"] is None else f": OA {records.percent(result['oa'])}%"
        title = f"{model.method} on {self._name}, seed {seed}{accuracy}"
        assert self.scene.labels is not None
        picture = map_figures.map_figure(
            self._false_colour, self.scene.labels, prediction, classes, title
        )
        write_bytes(folder / "map.png", picture)
        if seed == self.seeds[0]:
            self._illustrate(model, split, prediction, classes)
        board.log_seed(self.folder, result)
        records.write_record(folder / RESULT, result)
        return result

    def finish(self) -> Record:
        """metrics.json comes last, and marks the run finished."""
        runs = [records.read_record(seed_folder(self.folder, seed) / RESULT) for seed in self.seeds]
        stored = config_file.with_absolute_paths(self.config.plain())
        facts = {
            "method": self.method,
            "head": self.head,
            "data": self.scene.name,
            "split": stored["split"],
            "files": self.config.files,
            "credit": self.scene.credit,
            "notes": self.scene.notes,
            "versions": {"hsi-lightning": VERSION, "python": platform.python_version()}
            | {name: version(name) for name in LIBRARIES},
        }
        summary = records.summarise(facts, runs)
        if summary["mean"]["oa"] is not None:
            self._save("confusion", charts.confusion_figure(runs))
        if summary["mean"]["location_oa"] is not None:
            self._save("distance", charts.distance_figure(runs))
        paths = [
            seed_folder(self.folder, self.seeds[0]) / "map.png",
            *sorted(self.folder.glob("figures/*.png")),
        ]
        pictures = {path.stem: path.read_bytes() for path in paths}
        config_text = (self.folder / config_file.FILE).read_text(encoding="utf-8")
        write_text(self.folder / "report.html", render_report(summary, pictures, config_text))
        write_text(self.folder / "per_class.csv", tables.comma_separated(records.class_means(runs)))
        board.log_run(self.folder, stored, summary, pictures)
        records.write_record(self.folder / records.FILE, summary)
        return summary

    @property
    def _name(self) -> str:
        return Path(self.scene.cube.name).name if self.scene.name == "file" else self.scene.name

    @cached_property
    def _false_colour(self) -> Array:
        bands = map_figures.false_colour_bands(self.scene.cube, self.bands)
        return map_figures.composite(self.scene.cube, bands, self.valid)

    def _illustrate(
        self, model: Classifier, split: Split, prediction: Array, classes: list[LabelClass]
    ) -> None:
        self._save("split", map_figures.split_figure(split, prediction, classes))
        labels = thinned(torch.from_numpy(split.train + split.test), SPECTRA_PIXELS)
        cube = CubeImage(self.scene.cube, self.bands, "cpu")
        x, y = labelled_pixels(cube, labels)
        present = set(labels.unique().tolist())
        shown = [c for c in classes if c.id in present]
        spectra = np.array([x[y == index].mean(0).numpy() for index in range(len(shown))])
        self._save("spectra", charts.spectra_figure(spectra, cube.bands, shown))
        for number, exhibit in enumerate(model.features.exhibits(), 1):
            if isinstance(exhibit, Composite):
                picture = map_figures.composite(
                    self.scene.cube, [b - 1 for b in exhibit.bands], self.valid
                )
                png = map_figures.picture_figure(
                    picture, f"{exhibit.title}: {', '.join(map(str, exhibit.bands))}"
                )
            else:
                png = charts.exhibit_figure(exhibit)
            words = re.findall(r"[a-z0-9]+", exhibit.title.partition("(")[0].lower())
            self._save("_".join(["learned", str(number), *words]), png)

    def _save(self, name: str, png: bytes) -> None:
        write_bytes(self.folder / "figures" / f"{name}.png", png)
