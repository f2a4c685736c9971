"""Accuracy figures, as fractions from 0 to 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torchmetrics.functional import classification as metrics

from hsi_lightning.errors import InputError, shape_text
from hsi_lightning.evaluation.metrics import mean_of
from hsi_lightning.io.raster import Array


def score(
    truth: Array, prediction: Array, names: Mapping[int, str] | None = None
) -> dict[str, Any]:
    """OA, AA, kappa, per-class figures and the confusion matrix, over the labelled pixels of ``truth``.

    The matrix has true classes in rows, in the order of ``per_class``. A class with no test pixel
    is left out of AA, and listed in ``untested``.
    """
    truth, prediction, names = np.asarray(truth), np.asarray(prediction), names or {}
    if truth.shape != prediction.shape:
        raise InputError(
            f"The truth is {shape_text(truth.shape)}, but the map is {shape_text(prediction.shape)}."
        )
    wanted, given = truth[truth > 0], prediction[truth > 0]
    ids = np.union1d(np.union1d(wanted, given), list(names)).astype(np.int64)
    target, preds = (torch.from_numpy(np.searchsorted(ids, values)) for values in (wanted, given))
    classes = max(len(ids), 2)
    confusion = metrics.multiclass_confusion_matrix(preds, target, classes, validate_args=False)
    confusion = confusion[: len(ids), : len(ids)]
    sizes = confusion.sum(1).tolist()
    precision, recall, f1 = (
        measure(preds, target, num_classes=classes, average=None, validate_args=False).tolist()
        if len(wanted)
        else []
        for measure in (
            metrics.multiclass_precision,
            metrics.multiclass_recall,
            metrics.multiclass_f1_score,
        )
    )
    per_class = [
        {
            "id": class_id,
            "name": names.get(class_id, f"Class {class_id}"),
            "n_test": sizes[i],
            "precision": precision[i] if confusion[:, i].any() or sizes[i] else None,
            "recall": recall[i] if sizes[i] else None,
            "f1": f1[i] if sizes[i] else None,
        }
        for i, class_id in enumerate(ids.tolist())
    ]
    kappa = float(metrics.multiclass_cohen_kappa(preds, target, classes, validate_args=False))
    return {
        "oa": int(confusion.trace()) / len(wanted) if len(wanted) else None,
        "aa": mean_of([row["recall"] for row in per_class]),
        "kappa": kappa if np.isfinite(kappa) else None,
        "n_test": len(wanted),
        "per_class": per_class,
        "untested": [row["name"] for row in per_class if not row["n_test"]],
        "confusion": confusion.tolist(),
    }
