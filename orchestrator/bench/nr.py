"""Emulated NR cells: block sizes beside py3gpp, the peak rate beside a real gNB's, and 21 cells in real time."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from time import thread_time

import numpy as np

from ranloop.agents.emulated.air import Air
from ranloop.agents.emulated.enb import EmulatedRadio
from ranloop.agents.emulated.population import populate
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.hw.radio import nr
from ranloop.orchestrator.bench import closed_loop, live
from ranloop.orchestrator.bench.row import Row, at_most
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.testbed import Testbed

# As configs/nr.yaml, which an installed package does not have.
SCENARIO = {
    "duration": "10s", "warmup": "2s", "radio.standard": "nr", "radio.rbs": 106, "radio.scs_khz": 30,
    "radio.tdd": "DDDDDDDSUU", "radio.carrier_ghz": 3.5, "emulated.sites": 7, "emulated.wrap_around": True,
    "emulated.indoor_share": 0.8, "emulated.load_mbps": 10, "emulated.retransmission_ttis": 10, "emulated.agents": 1,
    "scheduler.period_ttis": 200,
}  # fmt: skip
_FLOODED_UE = {
    "duration": "1s", "warmup": "0.1s", "emulated.sites": 1, "emulated.sectors": 1, "emulated.wrap_around": False,
    "emulated.indoor_share": 0, "emulated.ues_per_cell": 1, "emulated.snr_db": [[50]], "emulated.fading": False,
    "emulated.load_mbps": 300, "emulated.nr.mcs_table": "qam64", "scheduler.policy": "first_fit",
}  # fmt: skip
# Measured on OAI's gNB, as docs/calibration.md describes. Of its seven downlink slots it left two empty.
_GNB_PEAK_MBPS, _GNB_SLOTS = 88.3, "DDUUDDDSUU"
_MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
_TIMED_TTIS = 2000


def run(cases: Path | None) -> Iterator[Row]:
    yield _block_sizes()
    yield from _peak_rate()
    for rbs, load_mbps in ((106, 10), (106, 100), (273, 25), (273, 250)):
        slot_us = _slot_us({"radio.rbs": rbs, "emulated.load_mbps": load_mbps})
        yield at_most(f"21 cells, {rbs} RBs, {load_mbps} Mbit/s: CPU time of a slot", slot_us, 500, "µs")
    summary = live.measure(SCENARIO).summary
    slot_ms, ttis = summary["slot_ms"], summary["ttis"]
    yield at_most("live, 21 cells: wall time over radio time", 1000 * summary["wall_s"] / (slot_ms * ttis), 1.01, "×")
    yield at_most("live, 21 cells: reports lost", summary["reports"]["lost"], 0)
    yield Row("live, 21 cells: TTIs that began a slot late", 100 * summary["overruns"] / ttis, "%")


def differing_block_sizes(table: nr.McsTable, elements_per_rb: int) -> int:
    """Among those of every MCS on 0 to 273 RBs."""
    their_bits = import_module("py3gpp").nrTBS
    # py3gpp rounds a tie to even, and the standard rounds it up. The hair on the rate breaks ties that way.
    theirs = [
        [their_bits(_MODULATIONS[symbol_bits], 1, rbs, elements_per_rb, float(rate) + 1e-12) for rbs in range(274)]
        for symbol_bits, rate in zip(*nr.modulation_and_rate(table), strict=True)
    ]
    return int(np.count_nonzero(nr.block_bits(table, 273, elements_per_rb) != theirs))


def _block_sizes() -> Row:
    if not find_spec("py3gpp"):
        return Row("block sizes beside py3gpp: needs pip install py3gpp", None)
    tables: tuple[nr.McsTable, ...] = ("qam64", "qam256")
    grid = list(product(tables, range(6, 169, 6)))
    sizes = sum(nr.block_bits(table, 273, elements).size for table, elements in grid)
    differing = sum(differing_block_sizes(table, elements) for table, elements in grid)
    return at_most(f"block sizes that differ from py3gpp's, of {sizes:,}", differing, 0)


def _peak_rate() -> Iterator[Row]:
    configured, used = (
        closed_loop.measure(SCENARIO | _FLOODED_UE | {"radio.tdd": tdd}).carried_mbps
        for tdd in (SCENARIO["radio.tdd"], _GNB_SLOTS)
    )
    yield Row(f"peak rate in the gNB's configured slots, {SCENARIO['radio.tdd']}", configured, "Mbit/s")
    yield Row(f"peak rate in the slots that the gNB uses, {_GNB_SLOTS}", used, "Mbit/s")
    error = abs(used / _GNB_PEAK_MBPS - 1)
    yield at_most(f"the latter's difference from the {_GNB_PEAK_MBPS} Mbit/s recorded on a gNB", 100 * error, 10, "%")


def _slot_us(keys: dict[str, int]) -> float:
    """The radio alone, on an open band, once its queues have built up."""
    testbed = Testbed(load_config(None, [f"{key}={value}" for key, value in (SCENARIO | keys).items()]))
    setup = testbed.radio_setup(testbed.specs[0], "")
    assert isinstance(setup, EmulatedSetup)
    radio = EmulatedRadio(setup, populate(setup), Air(setup, {}, private=True), lockstep=False)
    for tti in range(2 * _TIMED_TTIS):
        if tti == _TIMED_TTIS:
            started_s = thread_time()
        radio.step(tti)
    return 1e6 * (thread_time() - started_s) / _TIMED_TTIS
