"""Accuracy figures, as fractions from 0 to 1."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.evaluation.records import mean_of
from hsi_lightning.io.raster import Array


def score(
    truth: Array, prediction: Array, names: Mapping[int, str] | None = None
) -> dict[str, Any]:
    """OA, AA, kappa, per-class figures and the confusion matrix, over the labelled pixels of ``truth``.

    The matrix has true classes in rows, in the order of ``per_class``. A class with no test pixel
    is left out of AA, and listed in ``untested``.
    """
    truth, prediction = np.asarray(truth), np.asarray(prediction)
    if truth.shape != prediction.shape:
        raise InputError(
            f"The truth is {shape_text(truth.shape)}, but the map is {shape_text(prediction.shape)}."
        )
    confusion = Confusion([*np.union1d(truth[truth > 0], prediction[truth > 0]), *(names or ())])
    confusion.add(truth, prediction)
    return confusion.scores(names)


class Confusion:
    """Counts that add up over strips, folds, images and processes. True classes are in rows."""

    def __init__(self, class_ids: Iterable[int]) -> None:
        self.ids = np.unique(np.array(list(class_ids), np.int64))
        self.counts = np.zeros((len(self.ids), len(self.ids)), np.int64)

    def add(self, truth: Array, prediction: Array) -> None:
        rows, columns = (np.searchsorted(self.ids, v[truth > 0]) for v in (truth, prediction))
        cells = np.bincount(rows * len(self.ids) + columns, minlength=self.counts.size)
        self.counts += cells.reshape(self.counts.shape)

    def scores(self, names: Mapping[int, str] | None = None) -> dict[str, Any]:
        right = self.counts.diagonal().tolist()
        true, given = self.counts.sum(1).tolist(), self.counts.sum(0).tolist()
        per_class = [
            {
                "id": class_id,
                "name": (names or {}).get(class_id, f"Class {class_id}"),
                "n_test": true[i],
                "precision": right[i] / max(given[i], 1) if given[i] or true[i] else None,
                "recall": right[i] / true[i] if true[i] else None,
                "f1": 2 * right[i] / (true[i] + given[i]) if true[i] else None,
            }
            for i, class_id in enumerate(self.ids.tolist())
        ]
        total = sum(true)
        by_chance = sum(a * b for a, b in zip(true, given, strict=True))
        beyond_chance = total**2 - by_chance
        return {
            "oa": sum(right) / total if total else None,
            "aa": mean_of([row["recall"] for row in per_class]),
            "kappa": (total * sum(right) - by_chance) / beyond_chance if beyond_chance else None,
            "n_test": total,
            "per_class": per_class,
            "untested": [row["name"] for row in per_class if not row["n_test"]],
            "confusion": self.counts.tolist(),
        }
