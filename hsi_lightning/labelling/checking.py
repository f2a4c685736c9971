"""Checks an image's map against a random sample, in the files that ``hsi-assess`` uses."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hsi_lightning.errors import InputError
from hsi_lightning.evaluation import assessment_tables as rows
from hsi_lightning.io.labels.common import LabelOptions
from hsi_lightning.io.maps.layout import MapLayout
from hsi_lightning.io.maps.samples import read_sample, write_sample
from hsi_lightning.io.maps.writers import write_map
from hsi_lightning.io.raster import Array
from hsi_lightning.labelling.project import CLASSES, Project
from hsi_lightning.notes import collected
from hsi_lightning.runs.assessing import MapToCheck
from hsi_lightning.runs.config import AssessConfig

MAP, SAMPLE = "map.tif", "sample.csv"


class Check:
    """A copy of the map as it was when the sample was drawn, since later strokes change the map."""

    def __init__(self, project: Project, folder: Path) -> None:
        self.project, self.folder = project, folder
        self.config = AssessConfig(map=folder / MAP, output_dir=folder)
        checked = MapToCheck(self.config)
        self.grid, self.digest = checked.map.grid, checked.strata.digest
        self.sample = read_sample(folder / SAMPLE, self.grid, self.digest, LabelOptions())

    def answer(self, point: int, class_id: int) -> None:
        if point >= len(self.sample.answers) or class_id not in (0, *self.project.classes):
            raise InputError("There is no such point or class.")
        answers = [*self.sample.answers]
        answers[point] = str(class_id or "")
        sample = replace(self.sample, answers=answers)
        write_sample(self.folder / SAMPLE, self.grid, self.digest, sample)
        self.sample = sample

    def result(self) -> dict[str, Any]:
        with collected(quiet=True):
            checked = MapToCheck(self.config.but(classes=self.project.folder / CLASSES))
            found = checked.assess(self.folder / SAMPLE)
        checked.write(found)
        return {
            "accuracy": rows.percentages(found["oa"], found["oa_interval"]),
            "points": found["points"],
            "tables": [rows.area_rows(found), rows.accuracy_rows(found)],
            "notes": [*found["notes"], rows.advice_on_size(found["needed"])],
            "folder": str(self.folder),
        }


class Checks:
    """Each image's newest check. Earlier ones keep their folders."""

    def __init__(self, project: Project) -> None:
        self.project, self._open = project, dict[int, Check]()

    def of(self, image: int) -> Check | None:
        if image not in self._open and (numbers := self._numbers(image)):
            self._open[image] = Check(self.project, self._folder(image) / str(max(numbers)))
        return self._open.get(image)

    def start(self, image: int, labels: Array, count: int) -> None:
        number = max(self._numbers(image), default=0) + 1
        folder, grid = self._folder(image) / str(number), self.project.images[image].scene.grid
        legend = {c.id: (c.name, c.colour) for c in self.project.classes.values()}
        write_map(folder / MAP, MapLayout(grid, legend), labels)
        MapToCheck(
            AssessConfig(map=folder / MAP, output=folder / SAMPLE, count=count, seed=number)
        ).draw()
        self._open[image] = Check(self.project, folder)

    def _folder(self, image: int) -> Path:
        return self.project.folder / "checks" / self.project.images[image].name

    def _numbers(self, image: int) -> list[int]:
        names = (path.parent.name for path in self._folder(image).glob(f"*/{SAMPLE}"))
        return [int(name) for name in names if name.isdecimal()]
