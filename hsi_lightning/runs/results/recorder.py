"""Scores each seed's map, and writes the files that training and evaluation share."""

import hashlib
import platform
import re
import time
from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch

from hsi_lightning.data.classes import LabelClass
from hsi_lightning.data.cube_image import cube_image
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splits.split import Split
from hsi_lightning.data.stack import SceneStack
from hsi_lightning.data.survey import Survey
from hsi_lightning.errors import listed
from hsi_lightning.evaluation import records, tables
from hsi_lightning.evaluation.accuracy import score
from hsi_lightning.evaluation.areas import Areas
from hsi_lightning.evaluation.figures import charts, map_figures
from hsi_lightning.evaluation.intervals import cross_validation
from hsi_lightning.evaluation.leakage import leakage
from hsi_lightning.evaluation.records import Record
from hsi_lightning.evaluation.report import render_report
from hsi_lightning.features.exhibits import Composite
from hsi_lightning.io.files.atomic import write_bytes, write_text
from hsi_lightning.io.files.ownership import Ledger
from hsi_lightning.io.maps.layout import MapLayout
from hsi_lightning.io.maps.writers import write_map
from hsi_lightning.io.raster import Array
from hsi_lightning.model.hardware import device_name
from hsi_lightning.model.lightning.classifier import Classifier
from hsi_lightning.model.mapping import joined
from hsi_lightning.model.session import Session
from hsi_lightning.runs import ranks
from hsi_lightning.runs.config import RunConfig, TrainConfig
from hsi_lightning.runs.folder import config_file
from hsi_lightning.runs.folder.claiming import RESULT, SPLIT, seed_folder
from hsi_lightning.runs.results import board
from hsi_lightning.runs.results.advice import advise
from hsi_lightning.runs.results.image_maps import labelled_maps, map_unlabelled, summarise_images
from hsi_lightning.tiling.image import bands_of
from hsi_lightning.tiling.pixels import labelled_pixels, thinned
from hsi_lightning.version import VERSION

LIBRARIES = ("torch", "pytorch-lightning", "numpy", "scipy", "rasterio", "numba")
FORMAT_1_VERSION = "0.1.0"  # Its results did not name their version.
SPECTRA_PIXELS = 20_000


class Recorder:
    """``survey`` has the bands that the models use."""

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
        self.scene, self.bands, self.seeds = scene, survey.bands, seeds
        self.folder = config.output_dir

    def map_and_record(
        self,
        session: Session,
        model: Classifier,
        split: Split,
        seconds: Record,
        held_out: Array | None = None,
    ) -> Record | None:
        """Every rank maps. Rank 0 scores the map, or ``held_out``, and result.json marks the seed done."""
        start = time.perf_counter()
        mapper = session.mapper(model)
        strips = list(mapper.strips(ranks.spread))
        seconds = {**seconds, "map": time.perf_counter() - start}
        folder = seed_folder(self.folder, split.seed)
        unlabelled = map_unlabelled(session, model, folder)
        if ranks.rank() > 0:
            return None
        mapped = joined(strips)
        strips.clear()
        scored = mapped.labels if held_out is None else held_out
        classes = sorted(
            {c.id: c for c in [*self.scene.classes, *model.classes]}.values(), key=lambda c: c.id
        )
        result = self._scores(model, split, scored, classes)
        result["seconds"] = {"total": sum(seconds.values()), **seconds}
        split.save(folder / SPLIT)
        accuracy = "" if result["oa"] is None else f": OA {records.percent(result['oa'])}%"
        title = f"{model.method} on {self._name}, seed {split.seed}{accuracy}"
        if isinstance(self.scene, SceneStack):
            images = labelled_maps(
                self.scene, model, split, mapped.labels, scored, mapper.unlikeness, folder
            )
            result["images"] = summarise_images(
                self.scene, images | unlabelled, classes, title, folder
            )
        else:
            write_map(folder / "map.tif", MapLayout(self.scene.grid, model.legend), mapped.labels)
            areas = Areas(model.classes, self.scene.georeference)
            areas.add(mapped.labels)
            result["areas"] = areas.rows()
            picture = map_figures.map_figure(
                self._false_colour, self.scene.labels, mapped.labels, classes, title
            )
            write_bytes(folder / "map.png", picture)
        if model.head.is_calibrated and isinstance(self.config, TrainConfig):
            final = seed_folder(self.config.output_dir, split.seed)
            result |= advise(self.scene, model, split, mapped, folder, final)
        if split.seed == self.seeds[0]:
            self._illustrate(model, split, scored, classes, result)
        board.log_seed(self.folder, result)
        result["notes"] = self.scene.notes
        records.write_record(folder / RESULT, result)
        return result

    def _scores(
        self, model: Classifier, split: Split, scored: Array, classes: list[LabelClass]
    ) -> Record:
        scores = score(split.scored, scored, {c.id: c.name for c in classes})
        for row in scores["per_class"]:
            row["n_train"] = int(np.count_nonzero(split.train == row["id"]))
        sides = [split.train, split.test if split.folds is None else split.folds]
        result = {
            "seed": split.seed,
            "n_train": int(np.count_nonzero(split.train)),
            **scores,
            "untrained": [c.name for c in classes if c.id not in model.class_ids],
            **leakage(split, scored, model.halo, [window for _, window in self.scene.pieces()]),
            "choices": model.head.choices(),
            "explanation": model.head.explanation(),
            "split_sha256": hashlib.sha256(np.stack(sides).astype("<i4").data).hexdigest(),
            "device": device_name(model.device),
            "version": VERSION,
        }
        if split.folds is not None:
            result["cross_validation"] = cross_validation(split, scored, classes)
        return result

    def finish(self) -> Record:
        """metrics.json comes last, and marks the run finished."""
        runs = [records.read_record(seed_folder(self.folder, seed) / RESULT) for seed in self.seeds]
        self.scene.tell(*(note for run in runs for note in run.pop("notes", ())))
        versions = {run["seed"]: run.get("version", FORMAT_1_VERSION) for run in runs}
        if older := [
            f"seed {s} by {made_by}" for s, made_by in versions.items() if made_by != VERSION
        ]:
            self.scene.tell(
                f"The seeds come from different versions of hsi-lightning: {listed(older)}, and this is "
                f"{VERSION}. For a mean of one version, run it again with overwrite=true."
            )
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
            *filter(Ledger(self.folder).owns, sorted(self.folder.glob("figures/*.png"))),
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
        """Of the first image, if there are many."""
        cube = self.scene.pieces()[0][0].cube
        return map_figures.composite(cube, map_figures.false_colour_bands(cube, self.bands))

    def _illustrate(
        self,
        model: Classifier,
        split: Split,
        scored: Array,
        classes: list[LabelClass],
        result: Record,
    ) -> None:
        if not isinstance(self.scene, SceneStack):
            self._save("split", map_figures.split_figure(split, scored, classes))
            if "label_next" in result:
                spots, doubts = (
                    np.array([(row["row"], row["col"]) for row in result[key]])
                    for key in ("label_next", "disputes")
                )
                self._save(
                    "label_next",
                    map_figures.advice_figure(self._false_colour, split.train.shape, spots, doubts),
                )
        labels = thinned(torch.from_numpy(split.train + split.test), SPECTRA_PIXELS)
        cube = cube_image(self.scene.cube, self.bands, "cpu")
        x, y = labelled_pixels(cube, labels)
        present = set(labels.unique().tolist())
        shown = [c for c in classes if c.id in present]
        spectra = np.array([x[y == index].nanmean(0).numpy() for index in range(len(shown))])
        self._save("spectra", charts.spectra_figure(spectra, bands_of(cube), shown))
        for number, exhibit in enumerate(model.features.exhibits(), 1):
            if isinstance(exhibit, Composite):
                first = self.scene.pieces()[0][0].cube
                picture = map_figures.composite(first, [band - 1 for band in exhibit.bands])
                png = map_figures.picture_figure(
                    picture, f"{exhibit.title}: {', '.join(map(str, exhibit.bands))}"
                )
            else:
                png = charts.exhibit_figure(exhibit)
            words = re.findall(r"[a-z0-9]+", exhibit.title.partition("(")[0].lower())
            self._save("_".join(["learned", str(number), *words]), png)

    def _save(self, name: str, png: bytes) -> None:
        write_bytes(self.folder / "figures" / f"{name}.png", png)
