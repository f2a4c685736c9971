"""Runs docs/extending.md from top to bottom, on a small scene."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import hsi_lightning as hsi
from tests.processes import Command, command
from tests.support import FILES, ROOT, read_tif

PAGE = (ROOT / "docs" / "extending.md").read_text()
SAVED = dict(re.findall(r"as `([\w/.]+)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL))
SCRIPTS = [
    c for c in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if c not in SAVED.values()
]
NETWORK, STAGE = (line.split() + FILES for line in re.findall(r"(?m)^hsi-train (.*)", PAGE))


@pytest.fixture(autouse=True)
def _saved_files(files):
    for name, content in SAVED.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)


def check_run(folder):
    assert json.loads(Path(folder, "metrics.json").read_text())["mean"]["oa"] > 0.9
    model = Path(folder, "seed_0", "model.safetensors")
    with pytest.raises(hsi.InputError, match="trust=true"):
        hsi.load(model)
    stored = read_tif(Path(folder, "seed_0", "map.tif"))
    np.testing.assert_array_equal(hsi.load(model, trust=True).predict("cube.npy"), stored)


def test_the_network_trains_on_two_processes():
    command("train", *NETWORK, "split.fraction=0.1")
    check_run("runs/net")


@pytest.mark.slow
def test_the_network_resumes_on_two_processes():
    Command("train", *NETWORK, "split.fraction=0.1").kill_when(Path("runs/net/seed_0/last.ckpt"))
    assert "Resuming after epoch" in command("train", *NETWORK, "split.fraction=0.1")
    check_run("runs/net")


def test_the_stage_makes_a_method():
    command("train", *STAGE)
    check_run("runs/smooth")


@pytest.mark.filterwarnings("ignore:::pytorch_lightning")
def test_the_python_runs(files, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(hsi, "load_scene", lambda name: hsi.read_scene(*files), raising=False)
    names = {}
    for script in SCRIPTS:
        exec(script, names)
    assert len(SCRIPTS) == 2
    assert hsi.score(files[1], names["class_ids"])["oa"] > 0.9 < names["scores"][0]["test/oa"]
