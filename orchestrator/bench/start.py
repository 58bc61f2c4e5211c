"""How long the command takes to answer, and the demo to reach its first TTI."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

from ranloop.base.errors import RunError
from ranloop.orchestrator.bench.row import Row, at_most, timed
from ranloop.orchestrator.telemetry.store import open_store, read_facts

_ANSWERS = 11
_STARTS = 5
_BASELINE = "python -c pass"


def run(cases: Path | None) -> Iterator[Row]:
    # The two take turns, so that a change in the machine's speed falls on both.
    pairs = [(_exit_s("-c", "pass"), _exit_s("-m", "ranloop", "--help")) for _ in range(_ANSWERS)]
    bare_s, help_s = map(median, zip(*pairs, strict=True))
    yield Row(_BASELINE, bare_s, "s")
    yield at_most("ranloop --help", help_s, 0.5, "s", baseline=_BASELINE, ratio=bare_s / help_s)
    with tempfile.TemporaryDirectory() as kernels:
        yield Row("the demo's first TTI, compiling its kernels", _first_tti_s(kernels), "s")
        cached_s = median(_first_tti_s(kernels) for _ in range(_STARTS))
    yield at_most("the demo's first TTI, kernels cached", cached_s, 4, "s", baseline=_BASELINE, ratio=bare_s / cached_s)


def _exit_s(*arguments: str) -> float:
    return timed(_python, *arguments)[1] / 1e3


def _first_tti_s(kernels: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        given_ns = time.time_ns()
        _python("-m", "ranloop", "run", f"--out={folder}", "--set=duration=200ms", NUMBA_CACHE_DIR=kernels)
        with closing(open_store(Path(folder))) as store:
            return float(read_facts(store)["started_ns"] - given_ns) / 1e9


def _python(*arguments: str, **variables: str) -> None:
    command = [sys.executable, "-P", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise RunError(f"python {' '.join(arguments)} failed:\n{done.stderr}")
