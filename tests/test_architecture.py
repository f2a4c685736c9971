import re

import pytest

from tests.support import ROOT

BASICS = {"errors", "version", "progress", "options", "fitted", "fingerprint", "indexing"}
MAY_IMPORT = {
    "ops": set(),
    "io": {"errors", "indexing"},
    "tiling": BASICS | {"ops"},
    "networks": set(),
    "features": BASICS | {"ops", "tiling"},
    "heads": BASICS | {"ops", "tiling", "networks"},
    "data": BASICS | {"ops", "io", "tiling"},
    "model": BASICS
    | {"catalogue", "ops", "io", "tiling", "data", "features", "heads", "evaluation"},
    "evaluation": BASICS | {"ops", "io", "tiling", "data", "features"},
    "runs": BASICS | {"io", "tiling", "data", "features", "model", "evaluation"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way_and_hydra_stays_in_the_commands(package):
    source = "".join(path.read_text() for path in (ROOT / "hsi_lightning" / package).rglob("*.py"))
    assert set(re.findall(r"from hsi_lightning\.(\w+)", source)) <= MAY_IMPORT[package] | {package}
    assert not re.search(r"(from|import) (hydra|omegaconf)", source)
    assert package == "runs" or not re.search(r"torch\.distributed|import ranks", source)
