import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn import metrics

import hsi_lightning as hsi
from hsi_lightning.data.splits.split import Split
from hsi_lightning.evaluation.comparison import Entry, write_comparison
from hsi_lightning.evaluation.leakage import leakage
from hsi_lightning.evaluation.records import summarise
from hsi_lightning.io.files import table_text


@given(seed=st.integers(0, 1000))
def test_scores_equal_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    truth, prediction = rng.choice([0, 1, 10, 300], (9, 9)), rng.choice([1, 10, 14, 300], (9, 9))
    ours = hsi.score(truth, prediction, {14: "Oats"})
    pair = truth[truth > 0], prediction[truth > 0]
    assert ours["oa"] == pytest.approx(metrics.accuracy_score(*pair))
    assert ours["aa"] == pytest.approx(
        metrics.recall_score(*pair, labels=[1, 10, 300], average="macro")
    )
    assert ours["kappa"] == pytest.approx(metrics.cohen_kappa_score(*pair), abs=1e-6)
    assert ours["confusion"] == metrics.confusion_matrix(*pair, labels=[1, 10, 14, 300]).tolist()
    assert ours["untested"] == ["Oats"]
    rows = [
        [row[key] for row in ours["per_class"] if row["n_test"]]
        for key in ("precision", "recall", "f1")
    ]
    expected = metrics.precision_recall_fscore_support(*pair, labels=[1, 10, 300])[:3]
    np.testing.assert_allclose(rows, expected, atol=1e-6)


def test_no_test_pixels_give_no_scores():
    scores = hsi.score(np.zeros((2, 2), int), np.ones((2, 2), int), {1: "a", 2: "b"})
    assert [scores[key] for key in ("oa", "aa", "kappa", "n_test")] == [None, None, None, 0]


def test_leakage_equals_brute_force():
    rng = np.random.default_rng(0)
    labels, prediction = rng.integers(1, 3, (2, 30, 30))
    split = Split.of(labels, rng.random((30, 30)) < 0.01)
    distance = cdist(np.argwhere(split.test), np.argwhere(split.train), "chebyshev").min(1)
    right = (prediction == labels)[split.test > 0]
    result = leakage(split, prediction, halo=4)
    assert result["within_halo"] == pytest.approx((distance <= 4).mean())
    assert sum(row["n_test"] for row in result["by_distance"]) == len(distance)
    for row in result["by_distance"]:
        assert row["oa"] == pytest.approx(
            right[(distance >= row["from"]) & (distance <= row["to"])].mean()
        )


def test_the_location_score_is_that_of_the_location_method(pines):
    split = hsi.split(pines, "fraction", fraction=0.1)
    prediction = hsi.fit(pines, split.train, method="location").predict(pines)
    oa = hsi.score(split.test, prediction)["oa"]
    assert oa == leakage(split, prediction, 0)["location_oa"] == pytest.approx(0.976, abs=0.006)


def test_text_stays_text_in_every_table():
    rows = [{"name": "=SUM(A1)", "gain": -0.5}, {"name": "<b>a|b</b> 5% $x_1$", "gain": "@cmd"}]
    cells = list(csv.reader(io.StringIO(table_text.comma_separated(rows))))
    assert cells[1:] == [["'=SUM(A1)", "-0.5"], ["<b>a|b</b> 5% $x_1$", "'@cmd"]]
    assert r"\<b\>a\|b\</b\> 5% \$x_1\$" in table_text.markdown(rows)
    assert r"5\% \$x\_1\$" in table_text.latex(rows)


def entry(name, accuracies, split):
    runs = [
        dict.fromkeys(("oa", "aa", "kappa", "location_oa", "within_halo"), oa)
        | {"seed": seed, "split_sha256": f"{split}{seed}", "seconds": {"total": 1}}
        for seed, oa in enumerate(accuracies)
    ]
    return Entry(
        name,
        summarise({"method": name, "head": "knn", "data": "d", "split": {"name": split}}, runs),
    )


def test_only_runs_on_the_same_splits_are_paired(tmp_path):
    a, b = [0.8, 0.9, 0.85], [0.82, 0.93, 0.86]
    rows = write_comparison(
        tmp_path / "t", [entry("a", a, "x"), entry("other", b, "y"), entry("b", b, "x")]
    )
    assert rows[0]["OA"] == "85.00 ± 5.00"
    assert "Paired p" not in rows[1]
    assert (rows[2]["Against"], rows[2]["OA gain"]) == ("a", "+2.00")
    last = list(csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text())))[2]
    assert float(last["p"]) == pytest.approx(stats.ttest_rel(a, b).pvalue)
