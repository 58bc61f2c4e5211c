"""The loop with a plan every TTI, beside a bare echo of the same sizes and pace."""

import json
import os
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from ranloop.agents.protocol.arrays import pack
from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.keys import KeyFolder
from ranloop.agents.protocol.messages import Plan, Report
from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.bench.echo import echo_us
from ranloop.orchestrator.bench.live import Measured, measure
from ranloop.orchestrator.bench.row import Row, at_most

_TTIS = 3000
_ROUNDS = 3  # for one cell. The two take turns, so that a change in the machine's speed falls on both
_SITES = {1: 1, 9: 3, 57: 19, 399: 133}  # by cells
_EVERY_TTI = {"duration": f"{_TTIS}ms", "scheduler.period_ttis": 1, "emulated.agents": 1}


def run(cases: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as keys:
        KeyFolder(Path(keys)).create()
        curve: dict[str, object] = {"control.encryption": "curve", "control.keys": keys}
        ways = {"default": {}, "default, CURVE": curve, "tuned": _tuned(), "tuned, CURVE": _tuned() | curve}
        ways["without busy polling"] = {"control.busy_poll": False}
        for cells, (way, settings) in product(_SITES, ways.items()):
            loop_us, floor_us = _beside_echo(cells, settings, _ROUNDS if cells == 1 else 1)
            what = f"{cells} cell{'s' * (cells > 1)}, trivial policy, {way}"
            for name, share, limit in (("median", 50, 1.3), ("p99", 99, 2)):
                ours, floor = float(np.percentile(loop_us, share)), float(np.percentile(floor_us, share))
                if cells == 1 and way in ("default", "tuned"):
                    yield Row(f"{what}: {name}", ours, "µs")
                    yield at_most(f"{what}: {name} over the echo's", ours / floor, limit, "×")
                else:
                    yield Row(f"{what}: {name}", ours, "µs", baseline="the echo", baseline_ratio=floor / ours)
    yield from every_tti()


def every_tti() -> Iterator[Row]:
    """With default settings. The trivial policy misses deadlines too, whenever the host stalls."""
    nr: dict[str, object] = {"radio.standard": "nr", "radio.scs_khz": 30, "radio.rbs": 106}
    testbeds: dict[str, dict[str, object]] = {"9 cells": {}, "21 cells": {"emulated.sites": 7}, "9 NR cells": nr}
    for what, keys in testbeds.items():
        trivial, optimised = (measure(_EVERY_TTI | keys | policy) for policy in ({"scheduler.policy": "first_fit"}, {}))
        what, more = f"{what}, optimised masks every TTI", _missed_percent(optimised) - _missed_percent(trivial)
        yield Row(f"{what}: median", float(np.median(optimised.loop_us)), "µs")
        yield Row(f"{what}: deadlines missed", _missed_percent(optimised), "%")
        beyond = f"{what}: deadlines missed beyond the trivial policy's"
        yield Row(beyond, more, "points") if keys else at_most(beyond, more, 2, "points")
    in_worker = measure(_EVERY_TTI | {"scheduler.inline": False})
    what = "9 cells, optimised masks every TTI, in a worker"
    yield Row(f"{what}: median", float(np.median(in_worker.loop_us)), "µs")
    yield Row(f"{what}: deadlines missed", _missed_percent(in_worker), "%")


def _missed_percent(measured: Measured) -> float:
    masks = measured.summary["controllers"]["masks"]
    return float(100 * masks["deadline_misses"] / masks["periods"])


def _tuned() -> dict[str, object]:
    """Busy polling, with a core for the orchestrator alone."""
    cores = sorted(os.sched_getaffinity(0))
    pins = {"orchestrator": cores[:1], "emu-0": cores[-1:], "recorder": cores[1:2] or cores}
    return {"control.busy_poll": True, "control.cores": json.dumps(pins)}


def _beside_echo(cells: int, way: dict[str, object], rounds: int) -> tuple[FloatArray, FloatArray]:
    settings = {**_EVERY_TTI, **way, "scheduler.policy": "first_fit", "emulated.sites": _SITES[cells]}
    # The radio's own work is not what is measured here, so it gets little.
    settings |= {"emulated.sectors": 1 if cells == 1 else 3, "emulated.ues_per_cell": 2, "emulated.load_mbps": 0.5}
    curve = "control.keys" in way
    report = encode(Report(_TTIS, _TTIS, bytes(4 * cells)))
    plan = encode(Plan(0, _TTIS, _TTIS, {"masks": pack(np.ones((cells, 50), bool))}))
    pairs = [(measure(settings).loop_us, echo_us(len(report), len(plan), _TTIS, curve)) for _ in range(rounds)]
    return np.concatenate([loop for loop, _ in pairs]), np.concatenate([echo for _, echo in pairs])
