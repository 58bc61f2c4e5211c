"""The FPGA annealer: its quality, its times beside neal's, and a live run whose board is killed. No board is used."""

import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any

import dimod
import numpy as np

from ranloop.base.errors import RunError
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.fpga.board import serial_annealer
from ranloop.hw.annealers.fpga.link import BITS_PER_BYTE
from ranloop.hw.annealers.fpga.settings import FpgaSettings
from ranloop.hw.annealers.registry import Sampler, make_sampler
from ranloop.orchestrator.bench.row import Row, at_least, at_most
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.run import run_testbed
from ranloop.orchestrator.solvers.joint.choices import Formulation, QuboSettings
from ranloop.orchestrator.solvers.joint.formulations import correlation_qubo, paper_qubo
from ranloop.orchestrator.solvers.joint.problem import loss_percent
from ranloop.orchestrator.solvers.joint.qubo import reduce_and_search
from ranloop.orchestrator.solvers.joint.scenes import random_problem
from ranloop.orchestrator.solvers.joint.search import exact

_USERS, _READS, _SWEEPS = 40, 10, 200  # reads and sweeps as joint transmission asks for them
_SEEDS = range(1000, 1200)  # the schedule was tuned on others
_LIVE_RUN = (
    "duration=15s", "emulated.sites=1", "emulated.agents=1", "emulated.ues_per_cell=4", "emulated.load_mbps=30",
    "joint.enabled=true", "joint.method=qubo", "joint.sampler=fpga", "joint.rbs=1", "joint.period_ttis=500",
    "fpga.reads=1",
)  # fmt: skip
_LIFE_S, _OUTAGE_S = 3.0, 2.0


def run(cases: Path | None) -> Iterator[Row]:
    model, neal = make_sampler("fpga-model"), make_sampler("neal")
    yield from _ground_states(model)
    for formulation in ("correlation", "compacted"):
        yield from _rate_loss(model, neal, formulation)
    yield from _times(model, neal)
    if not (find_spec("amaranth") and shutil.which("verilator") and shutil.which("g++")):
        yield Row("simulated gateware: needs the extra fpga, verilator and g++", None)
        return
    with tempfile.TemporaryDirectory() as folder:
        yield _agreement(model, Path(folder) / "port")
        yield from _outage(Path(folder))


def random_qubo(size: int, seed: int) -> Any:
    """Fully connected, with normal weights."""
    return dimod.BinaryQuadraticModel(np.triu(np.random.default_rng(seed).normal(size=(size, size))), dimod.BINARY)


def ground_energy(bqm: Any) -> float:
    """By enumeration: each variable in turn doubles the table of energies."""
    energies = np.zeros(1)
    for variable in range(bqm.num_variables):
        field = np.array([bqm.linear[variable]])
        for earlier in range(variable):
            field = np.r_[field, field + bqm.get_quadratic(variable, earlier, default=0.0)]
        energies = np.r_[energies, energies + field]
    return float(energies.min() + bqm.offset)


def _ground_states(model: Sampler) -> Iterator[Row]:
    found = []
    for seed in _SEEDS:
        bqm = random_qubo(20, seed)
        energies = model.sample(bqm, num_reads=_READS, num_sweeps=_SWEEPS, seed=seed).record.energy
        found.append(energies <= ground_energy(bqm) + 1e-9)
    what = f"fpga-model: ground states of {len(found)} QUBOs of 20 variables"
    yield at_least(f"{what}, best of {_READS} reads", 100 * np.any(found, axis=1).mean(), 95, "%")
    yield Row(f"{what}, each read", float(100 * np.mean(found)), "%")


def _rate_loss(model: Sampler, neal: Sampler, formulation: Formulation) -> Iterator[Row]:
    losses = np.empty((len(_SEEDS), 2))
    for row, seed in enumerate(_SEEDS):
        problem = random_problem(_USERS, seed)
        for column, sampler in enumerate((model, neal)):
            result = reduce_and_search(problem, sampler, QuboSettings(formulation), np.random.default_rng(seed))
            losses[row, column] = loss_percent(result.answer.rate, exact(problem).rate)
    ours, theirs = losses.mean(axis=0)
    what = f"{formulation}, {len(losses)} problems of {_USERS} users: mean rate loss"
    yield Row(f"{what} on neal", float(theirs), "%")
    yield at_most(f"{what} on fpga-model", ours, round(theirs + 1, 2), "%")


def _times(model: Sampler, neal: Sampler) -> Iterator[Row]:
    """A board's times follow from its cycles and bytes. USB adds a wait to each exchange, which is not counted."""
    problem, baud = random_problem(_USERS, _SEEDS[0]), FpgaSettings().baud
    for name, qubo in (
        ("correlation", correlation_qubo(problem, QuboSettings().keep, 1.0)),
        ("compacted", paper_qubo(problem, "compacted", "equal", np.full(_USERS, 0.5), 1.0)),
    ):
        bqm = dimod.BinaryQuadraticModel(qubo.matrix, dimod.BINARY)
        calls.close(model)  # or it might hold these weights already
        ours, *theirs = (
            calls.anneal(sampler, bqm, reads=_READS, sweeps=_SWEEPS, seed=1).metrics for sampler in (model, *[neal] * 9)
        )
        neal_ms = float(np.median([metrics["sample_ms"] for metrics in theirs]))
        upload_ms = 1e3 * ours["upload_bytes"] * BITS_PER_BYTE / baud
        what = f"{name}, {bqm.num_variables} variables, {_READS} reads"
        yield Row(f"{what}: neal, {_SWEEPS} sweeps", neal_ms, "ms")
        what += ", computed for a board (none was used)"
        yield Row(f"{what}: upload of {ours['upload_bytes']:.0f} bytes at {baud} baud", upload_ms, "ms")
        for part, board_ms in (
            (f"anneal of {ours['cycles']:.0f} cycles", ours["anneal_ms"]),
            ("upload and anneal", upload_ms + ours["anneal_ms"]),
        ):
            yield Row(f"{what}: {part}", board_ms, "ms", baseline="neal", baseline_ratio=neal_ms / board_ms)


@contextmanager
def simulated_board(port: Path, *options: str) -> Iterator[subprocess.Popen[bytes]]:
    """`ranloop fpga simulate`, once it is ready. It is killed at the end."""
    command = [sys.executable, "-m", "ranloop", "fpga", "simulate", str(port), *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            if process.stdout and not process.stdout.readline():
                raise RunError(f"the simulated board did not start: {process.communicate()[1].decode()}")
            yield process
        finally:
            process.kill()


def _agreement(model: Sampler, port: Path) -> Row:
    sizes, same = (1, 7, 16, 17, 20, 40, 63, 100, 120, 128), 0
    with simulated_board(port), closing(serial_annealer(FpgaSettings(str(port)))) as board:
        for size in sizes:
            one, other = (each.sample(random_qubo(size, size), num_reads=3, seed=size) for each in (board, model))
            cycles = {each.info["metrics"]["cycles"] for each in (one, other)}
            same += np.array_equal(one.record.sample, other.record.sample) and len(cycles) == 1
    return at_least("simulated gateware: the model's states and cycles, 1 to 128 variables", same, len(sizes), "QUBOs")


def _outage(folder: Path) -> Iterator[Row]:
    port, out = folder / "port", folder / "run"

    def fallbacks() -> list[bool]:
        if not (out / "store.sqlite").exists():
            return []
        with closing(sqlite3.connect(out / "store.sqlite")) as store:
            try:
                query = "SELECT fallback FROM decisions WHERE controller = 'joint' ORDER BY period"
                return [reason is not None for (reason,) in store.execute(query)]
            except sqlite3.OperationalError:  # the store is still being made
                return []

    with ThreadPoolExecutor(1) as pool:
        with simulated_board(port):
            running = pool.submit(run_testbed, load_config(None, [*_LIVE_RUN, f"fpga.port={port}"]), out)
            while not (running.done() or fallbacks()):
                time.sleep(0.1)
            time.sleep(_LIFE_S)
        time.sleep(_OUTAGE_S)
        with simulated_board(port):
            _, summary = running.result()
    masks, joint = summary["controllers"]["masks"], summary["controllers"]["joint"]
    outages = [(fell_back, len(list(periods))) for fell_back, periods in groupby(fallbacks())]
    what = f"live on {joint['labels']['sampler']}, killed and restarted"
    yield at_least(f"{what}: masks on time", masks["periods"] - masks["deadline_misses"], masks["periods"], "periods")
    yield at_least(f"{what}: fallbacks counted", joint["fallbacks"], 1, "periods")
    yield at_least(f"{what}: annealed after the last fallback", 0 if outages[-1][0] else outages[-1][1], 1, "periods")
