import re

import pytest

from tests.support import ROOT

BASICS = {"errors", "version", "progress", "options", "images", "fitted"}
MAY_IMPORT = {
    "ops": set(),
    "io": {"errors"},
    "features": BASICS | {"ops"},
    "heads": BASICS | {"ops"},
    "data": BASICS | {"ops", "io"},
    "model": BASICS | {"io", "data", "features", "heads"},
    "evaluation": BASICS | {"ops", "io", "data", "features"},
    "runs": BASICS | {"io", "data", "features", "model", "evaluation"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way_and_hydra_stays_in_the_commands(package):
    source = "".join(path.read_text() for path in (ROOT / "hsi_lightning" / package).rglob("*.py"))
    assert set(re.findall(r"from hsi_lightning\.(\w+)", source)) <= MAY_IMPORT[package] | {package}
    assert not re.search(r"(from|import) (hydra|omegaconf)", source)
