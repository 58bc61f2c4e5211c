"""Uplink waterfilling: the solver, the paper's scenario beside its tables, and that scenario in real time."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ranloop.agents.emulated.air import Air
from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.population import populate
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.emulated.state import TOTALS
from ranloop.agents.emulated.uplink.feature import Uplink
from ranloop.orchestrator.bench.cases import read_cases
from ranloop.orchestrator.bench.live import measure
from ranloop.orchestrator.bench.row import Row, at_least, at_most, timed
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.controllers.uplink import UplinkController
from ranloop.orchestrator.solvers.uplink.json_io import UplinkLine
from ranloop.orchestrator.solvers.uplink.methods import compile_kernels, waterfill
from ranloop.orchestrator.solvers.uplink.problem import BINDINGS, Terms
from ranloop.orchestrator.testbed import Testbed

# As configs/uplink.yaml, which an installed package does not have.
SCENARIO = {
    "radio.rbs": 25, "radio.carrier_ghz": 1.92, "emulated.sites": 7, "emulated.sectors": 1,
    "emulated.site_distance_m": 866, "emulated.ues_per_cell": 10, "emulated.shadowing_db": 8,
    "emulated.load_mbps": 2, "emulated.agents": 2, "uplink.enabled": True, "uplink.path_loss": "tr25814",
    "uplink.penetration_db": 10, "uplink.antenna_dbi": 0, "warmup": "3s",
}  # fmt: skip
_USERS = (5, 10, 15, 20, 25)
_SEEDS = 10
_SETTLING_ROUNDS, _MEASURED_TTIS = 4, 100
_FIGURES = (
    "MCS {mcs:.1f}{paper_mcs}, {sub_channels:.2f}{paper_rbs} RBs, goodput {goodput_mbit_per_j:.1f} of "
    "{throughput_mbit_per_j:.1f} Mbit/J, outage {outage:.1%}, errors {block_error_rate:.1%}"
)
_TURNS_MW, _TURNS_RBS = (39.91, 19.96, 13.30, 9.98, 7.98), (5, 2.5, 1.66, 1.25, 1)
# The paper's tables IV, VI and VII by policy, kbit/s and km/h. Its baselines' do not depend on the rate.
_PAPER = {
    ("waterfilling", 300, 3): (
        (10.39, 10.45, 10.74, 10.90, 11.03), (18.38, 18.42, 16.43, 15.02, 14.17), (1.53, 1.53, 1.84, 2.12, 2.29)
    ),
    ("waterfilling", 300, 120): (
        (10.42, 10.55, 10.76, 10.86, 10.92), (17.40, 16.62, 14.80, 14.08, 13.67), (1.57, 1.71, 2.01, 2.18, 2.28)
    ),
    ("waterfilling", 1000, 3): (
        (11.85, 12.49, 13.20, 13.35, 13.73), (16.44, 14.43, 13.50, 13.23, 12.76), (4.84, 5.70, 6.25, 6.37, 6.65)
    ),
    ("waterfilling", 1000, 120): (
        (11.97, 12.36, 12.84, 13.07, 13.30), (14.73, 13.59, 12.72, 12.51, 12.25), (5.33, 5.85, 6.30, 6.46, 6.62)
    ),
    ("proportional_fair", 1000, 3): (_TURNS_MW, (25.08, 25.23, 25.23, 25.33, 25.34), _TURNS_RBS),
    ("proportional_fair", 1000, 120): (_TURNS_MW, (24.75, 24.81, 24.59, 24.98, 24.90), _TURNS_RBS),
    ("mu_mimo", 1000, 3): ((209.53,) * 5, (19.41, 18.06, 16.37, 15.09, 13.54), (25,) * 5),
    ("mu_mimo", 1000, 120): ((209.53,) * 5, (19.10, 16.95, 14.81, 13.02, 11.39), (25,) * 5),
}  # fmt: skip
# The baselines send alike at any rate, and only their outage and goodput depend on it.
_PAPER |= {(policy, 300, kmh): row for (policy, _, kmh), row in _PAPER.items() if policy != "waterfilling"}
# What the paper leaves open or does otherwise, one at a time.
_VARIANTS: dict[str, dict[str, Any]] = {
    "no margin": {"uplink.margin_db": 0},
    "18 dBi antennas": {"uplink.antenna_dbi": 18},
    "a plan every 10 TTIs": {"uplink.period_ttis": 10},
    "contiguous grants": {"uplink.contiguous": True},
    "the exact receiver": {"uplink.exact_receiver": True},
}


class _Expected(msgspec.Struct):
    powers_w: list[float]
    binding: str
    outage: bool


class _Case(UplinkLine, kw_only=True):
    expected: _Expected


def run(cases: Path | None) -> Iterator[Row]:
    compile_kernels()
    yield _known_answers(cases)
    yield from _batches()
    yield from _live()
    yield from _against_the_paper()


def _known_answers(cases: Path | None) -> Row:
    if not (known := read_cases(cases, "uplink", _Case, lambda line: waterfill(np.array([line.gains]), line.terms()))):
        return Row("known answers: needs --cases with uplink.jsonl", None)
    matched = sum(
        np.allclose(grants.powers_w[0], line.expected.powers_w, rtol=1e-5, atol=1e-12)
        and (BINDINGS[grants.binding[0]], grants.outage[0]) == (line.expected.binding, line.expected.outage)
        for grants, line in known
    )
    return at_least("known answers matched to 1e-5", matched, len(known), "cases")


def _batches() -> Iterator[Row]:
    # From users in outage to users beside the mast, so that every level binds for some.
    rng = np.random.default_rng(0)
    gains = 10 ** rng.uniform(0, 6, (20_000, 1)) * rng.exponential(size=(20_000, 25))
    for what, terms in {
        "Shannon": Terms(1000 / 180, 0.01, 0.2),
        "LTE, trimmed": Terms(1000 / 180, 0.01, 0.2, "lte", trim=True),
        "LTE, trimmed and contiguous": Terms(1000 / 180, 0.01, 0.2, "lte", trim=True, contiguous=True),
    }.items():
        each_us = 1000 * min(timed(waterfill, gains, terms)[1] for _ in range(3)) / len(gains)
        yield at_most(f"{what}: a user of a batch, 25 sub-channels", each_us, 10, "µs")


def _live() -> Iterator[Row]:
    demo = {"uplink.enabled": True, "emulated.agents": 3}
    for what, keys in (
        ("7 cells of 10 users", SCENARIO),
        ("9 cells of 30 users", demo),
        ("21 cells of 30 users", demo | {"emulated.sites": 7}),
    ):
        summary = measure({**keys, "duration": "5s"}).summary
        yield at_most(f"live, {what}: wall time over radio time", 1000 * summary["wall_s"] / summary["ttis"], 1.02, "×")
        yield at_most(f"live, {what}: reports lost", summary["reports"]["lost"], 0)
        uplink = summary["controllers"]["uplink"]
        yield Row(f"live, {what}: uplink plans late or lost", uplink["deadline_misses"], f"of {uplink['decisions']}")


def _against_the_paper() -> Iterator[Row]:
    """A row for each scenario: the terminal's power, after the other figures. The paper's are in brackets."""
    plans: list[tuple[str, dict[str, Any], tuple[float, ...]]] = []
    for (policy, kbps, kmh), tables in _PAPER.items():
        keys = {"uplink.policy": policy, "uplink.min_rate_mbps": kbps / 1000, "emulated.speed_kmh": kmh}
        for users, printed in zip(_USERS, zip(*tables, strict=True), strict=True):
            what = f"{policy}, {kbps} kbit/s, {kmh} km/h, {users} users"
            plans.append((what, keys | {"emulated.ues_per_cell": users}, printed))
    plans += [(f"waterfilling, 300 kbit/s, 3 km/h, 10 users, {what}", keys, ()) for what, keys in _VARIANTS.items()]
    # Seed by seed, since each has its own loop of fading to make.
    results = [
        [emulate({**SCENARIO, "uplink.period_ttis": 1, "seed": seed, **keys}) for _, keys, _ in plans]
        for seed in range(1, _SEEDS + 1)
    ]
    for (what, _, paper), runs in zip(plans, zip(*results, strict=True), strict=True):
        ours = {name: float(np.mean([each[name] for each in runs])) for name in runs[0]}
        mw, mcs, rbs = [f" ({figure:g})" for figure in paper] or [""] * 3
        yield Row(f"{what}: {_FIGURES.format(**ours, paper_mcs=mcs, paper_rbs=rbs)}", ours["terminal_mw"], f"mW{mw}")


def emulate(keys: Mapping[str, Any]) -> dict[str, float]:
    """The uplink's figures once it has settled: the emulator and the controller in lockstep, without the downlink."""
    testbed = Testbed(load_config(None, [*(f"{key}={value}" for key, value in keys.items()), "emulated.agents=1"]))
    controller = UplinkController(testbed)
    controller.prepare()
    setup, settings = testbed.radio_setup(testbed.specs[0], ""), dict(controller.emulation or {})
    assert isinstance(setup, EmulatedSetup)
    air = Air(setup, {"uplink": Uplink.lane_width(setup, settings)}, private=True)
    count, ues, period_ttis = len(setup.cells), setup.ues_per_cell, controller.period_ttis
    idle = np.zeros((count, ues), np.int64), np.zeros(count, TOTALS), np.ones(count, np.float32)
    uplink = Uplink(
        Cells(setup, populate(setup), air, *idle, idle[0].copy(), np.zeros((count, setup.rbs), bool)), settings
    )

    round_ttis = ues * period_ttis
    settling_ttis, measured_ttis = _SETTLING_ROUNDS * round_ttis, round_ttis * math.ceil(_MEASURED_TTIS / round_ttis)
    for tti in range(settling_ttis + measured_ttis):
        if tti == settling_ttis:
            uplink.sample(settling_ttis)
        uplink.step(tti, air.emission(tti))
        air.publish(tti)
        if (tti + 1) % period_ttis == 0:
            arrays = {name: uplink.observe(name) for name in controller.observes}
            uplink.apply(
                controller.decide(Observation(tti // period_ttis, tti + 1, setup.rbs, [], arrays, math.inf)).arrays
            )
    return {name: float(np.nanmean(cells)) for name, cells in uplink.sample(measured_ttis).items()}
