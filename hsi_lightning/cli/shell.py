"""Command lines for the user to paste."""

import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path


def shell_words(words: Sequence[object]) -> str:
    """Quoted so that the line can be pasted into this system's shell."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join([str(word) for word in words])


def as_typed() -> str:
    program = Path(sys.argv[0])
    start = ["python", program] if program.suffix == ".py" else [program.name]
    return shell_words([*start, *(w for w in sys.argv[1:] if not w.startswith("overwrite="))])
