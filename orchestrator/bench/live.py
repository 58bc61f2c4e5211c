"""The whole loop in real time, from 21 cells to 399."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.base.errors import RunError
from ranloop.orchestrator.bench.row import Row, at_most
from ranloop.orchestrator.telemetry.store import open_store
from ranloop.orchestrator.telemetry.summary import Summary

_DURATION_S = 20
_SCALING_SITES = (13, 43, 91, 133)
_AGENTS = 2  # one for each core of the smallest machine that this is meant for


class Measured(NamedTuple):
    summary: Summary
    cores: float  # in use, over all processes, once running
    memory_mb: float  # at the peak, over all processes
    loop_us: FloatArray


def run(cases: Path | None) -> Iterator[Row]:
    yield from _keeps_up("21 cells, 10-TTI period", measure({"emulated.sites": 7, "scheduler.period_ttis": 10}))
    runs = [measure({"emulated.sites": sites}) for sites in _SCALING_SITES]
    for sites, measured in zip(_SCALING_SITES, runs, strict=True):
        yield from _keeps_up(f"{3 * sites} cells, 100-TTI period", measured)
        yield Row(f"{3 * sites} cells: CPU", measured.cores, "cores")
        yield Row(f"{3 * sites} cells: memory", measured.memory_mb, "MB")
    yield at_most("399 cells: memory of all processes", runs[-1].memory_mb, 2000, "MB")
    growth = _SCALING_SITES[-1] / _SCALING_SITES[0]
    yield at_most("CPU, 399 cells over 39", runs[-1].cores / runs[0].cores, round(growth, 1), "×")
    yield at_most("memory, 399 cells over 39", runs[-1].memory_mb / runs[0].memory_mb, round(growth, 1), "×")


def measure(keys: Mapping[str, object]) -> Measured:
    keys = {"duration": _DURATION_S, "emulated.agents": _AGENTS, **keys}
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"--set={key}={value}" for key, value in keys.items()]
        command = [sys.executable, "-P", "-m", "ranloop", "run", f"--out={folder}", *settings]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RunError(f"a run with {' '.join(settings)} failed:\n{done.stderr}")
        with closing(open_store(Path(folder))) as store:
            (cores,) = store.execute(
                """SELECT sum(cores) FROM (
                    SELECT (max(cpu_s) - min(cpu_s)) * 1e9 / (max(time_ns) - min(time_ns)) AS cores FROM resources
                    WHERE time_ns > (SELECT value + 0 FROM facts WHERE key = 'started_ns') GROUP BY pid)"""
            ).fetchone()
            (memory_mb,) = store.execute(
                "SELECT sum(peak) FROM (SELECT max(memory_mb) AS peak FROM resources GROUP BY pid)"
            ).fetchone()
            loop_us = np.array(store.execute("SELECT loop_us FROM latencies WHERE loop_us NOT NULL").fetchall()).ravel()
        return Measured(json.loads(Path(folder, "summary.json").read_text()), cores, memory_mb, loop_us)


def _keeps_up(what: str, measured: Measured) -> Iterator[Row]:
    summary = measured.summary
    missed = summary["deadline_misses"] / summary["controllers"]["masks"]["periods"]
    yield at_most(f"{what}: wall time over radio time", summary["wall_s"] * 1000 / summary["ttis"], 1.01, "×")
    yield at_most(f"{what}: reports lost", summary["reports"]["lost"], 0)
    yield at_most(f"{what}: deadlines missed", 100 * missed, 1, "%")
    yield at_most(f"{what}: TTIs that began 1 ms late", 100 * summary["overruns"] / (_AGENTS * summary["ttis"]), 2, "%")
    yield Row(f"{what}: median loop latency", summary["loop_latency_us"]["p50"] / 1000, "ms")
