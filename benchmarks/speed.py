"""Times each piece of work beside its peers. Each side runs in a process of its own."""

import argparse
import resource
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks import cnn, guided, information, kernels, mpri
from benchmarks.timing import hardware, peak_gb, seconds

Side = Callable[[], tuple[float, str]]  # Gives its seconds, and a remark.

# Our side, and each peer with the least speed-up that we aim for.
ROWS: dict[str, tuple[Side, list[tuple[str, Side, float]]]] = {
    "mpri": (mpri.ours, [("window baseline", mpri.window_baseline, 100)]),
    "guided": (guided.ours, [("OpenCV", guided.opencv, 1), ("kornia", guided.kornia, 2)]),
    "mgfec": (kernels.our_mgfec, [("scipy, scikit-learn", kernels.their_mgfec, 3)]),
    "nmi": (information.ours, [("scikit-learn", information.scikit_learn, 30)]),
    "svm": (kernels.our_svm, [("scikit-learn", kernels.their_svm, 5)]),
    "cnn": (cnn.ours, [("bare loop", cnn.bare_loop, 1 / 1.15)]),
}
STARTUP_SECONDS = 1.5


def main() -> None:
    names = [*ROWS, "startup"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    print(hardware())
    for name in parser.parse_args().only:
        if name == "startup":
            _time_startup()
            continue
        ours, peers = ROWS[name]
        our_seconds = _report(name, ours)
        for peer, theirs, target in peers:
            ratio = _report(f"  {peer}", theirs) / our_seconds
            print(f"  speed-up {ratio:.2f}, target {target:.3g}: {_verdict(ratio >= target)}")


def _report(name: str, side: Side) -> float:
    with ProcessPoolExecutor(1, get_context("forkserver")) as process:
        spent, remark, memory = process.submit(_with_memory, side).result()
    print(f"{name:<22}{spent:10.4g} s {memory:6.2f} GB  {remark}", flush=True)
    return spent


def _with_memory(side: Side) -> tuple[float, str, float]:
    return *side(), peak_gb(resource.getrusage(resource.RUSAGE_SELF))


def _time_startup() -> None:
    for argument in ("--help", "repeat=3"):
        command = [sys.executable, Path(__file__).parents[1] / "train.py", argument]
        spent = seconds(lambda c=command: subprocess.run(c, capture_output=True, check=False), 3)
        verdict = _verdict(spent < STARTUP_SECONDS)
        print(f"{'train.py ' + argument:<22}{spent:10.4g} s, target {STARTUP_SECONDS}: {verdict}")


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


if __name__ == "__main__":
    main()
