"""The agent's radio, against the stream recorded from a real eNB, played through the plug-in's own ring."""

import dataclasses
import select
import struct
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from ranloop.agents.oai.radio import OaiRadio
from ranloop.agents.oai.setup import OaiSetup
from ranloop.base.errors import InputError, RunError
from ranloop.hw.oai.ring import SLOTS
from tests.enb import Cell, recorded_stream

STREAM = recorded_stream()
IDLE = STREAM[0] | {"used": "0" * 13}


def as_rbs(groups):
    return np.repeat([flag == "1" for flag in groups], 2)[:25]


@dataclasses.dataclass
class Bench:
    cell: Cell
    setup: OaiSetup

    def radio(self, run="run", tti=0):
        self.cell.play(IDLE)
        radio = OaiRadio(self.setup, run)
        assert radio.step(tti) is None
        return radio


@pytest.fixture
def bench(library, tmp_path):
    return Bench(Cell(library, tmp_path / "ring", 25), OaiSetup("enb-0", 25, str(tmp_path / "ring"), 10**12, 0.1))


def replay(bench, radio, mask_of):
    for number, tti in enumerate(STREAM):
        radio.apply(number + 1, {"masks": as_rbs(mask_of(tti))[None]})
        bench.cell.play(tti)
        done = radio.step(number)
        assert (done.tti, done.ticket) == (number, number + 1)
        assert struct.unpack("<HH", done.load) == (tti["request_rbs"], as_rbs(tti["used"]).sum())
    columns, ue_sinr_db = radio.sample(len(STREAM))
    assert len(ue_sinr_db) == 0
    return {name: column.item() for name, column in columns.items()}


def test_the_recorded_stream_gives_its_own_figures_and_nothing_that_an_enb_cannot_know(bench):
    def mean(of):
        return pytest.approx(np.mean([of(tti) for tti in STREAM]))

    assert len({tti["mask"] for tti in STREAM}) > 2
    assert STREAM[-1]["subframe"] < STREAM[0]["subframe"], "it should cross the wrap of the frame number"
    with closing(bench.radio()) as radio:
        figures = replay(bench, radio, lambda tti: tti["mask"])
        assert figures["mask_violations"] == 0
        assert figures["mask_rbs"] == mean(lambda tti: as_rbs(tti["mask"]).sum())
        assert figures["used_rbs"] == mean(lambda tti: as_rbs(tti["used"]).sum())
        assert figures["carried_mbps"] == mean(lambda tti: tti["sent_bytes"] * 8 * 1000 / 1e6)
        assert figures["backlog_kbit"] == mean(lambda tti: tti["backlog_bytes"] * 8 / 1000)
        assert figures["oai.cqi"] == mean(lambda tti: tti["ues"][0]["cqi"])
        assert figures.keys().isdisjoint({"offered_mbps", "dropped_mbps", "sinr_db"})
        for field, value in STREAM[-1]["ues"][0].items():
            assert radio.observe(f"ue_{field}")[0, :2].tolist() == [value, 0]
        assert radio.counters()["subframes_skipped"] == radio.counters()["ttis_missed"] == 0


def test_an_enb_that_ignores_its_mask_has_every_rb_outside_it_counted(bench):
    with closing(bench.radio()) as radio:
        figures = replay(bench, radio, lambda _: "1110000000000")
    assert figures["mask_violations"] == sum(as_rbs(tti["used"])[6:].sum() for tti in STREAM) > 0


def test_a_tti_that_began_before_a_plan_is_judged_by_the_mask_before(bench):
    with closing(bench.radio()) as radio:
        radio.apply(1, {"masks": as_rbs("1" * 13)[None]})
        bench.cell.play(IDLE | {"used": "1" * 13})
        radio.apply(2, {"masks": as_rbs("1" + "0" * 12)[None]})
        bench.cell.play(IDLE)
        radio.release(["masks"])
        bench.cell.play(IDLE | {"used": "1" * 13})
        assert [radio.step(tti).ticket for tti in range(3)] == [1, 2, 2]
        columns, _ = radio.sample(3)
    assert (columns["mask_violations"], columns["mask_rbs"]) == (0, (25 + 2 + 25) / 3)


def test_a_mask_that_splits_a_group_loses_it_and_a_misfit_changes_nothing(bench):
    with closing(bench.radio()) as radio:
        radio.apply(1, {"masks": np.arange(25)[None] < 5})
        for arrays in ({"masks": np.ones((1, 50))}, {"masks": np.ones((1, 25)), "edge": np.ones((1, 2))}):
            with pytest.raises(ValueError, match=r"masks are|cannot obey edge"):
                radio.apply(2, arrays)
        bench.cell.begin()
        assert bench.cell.restrict([1] * 13)[0] == 2
        assert radio.counters()["masks_trimmed"] == 1
    bench.cell.begin()
    assert bench.cell.restrict([1] * 13)[0] == 13


@pytest.mark.parametrize(("run", "missed"), [("run", 41), ("another", 0)])
def test_ttis_between_two_agents_are_missed_only_within_one_run(bench, run, missed):
    with closing(bench.radio()) as radio:
        radio.apply(500, {"masks": np.zeros((1, 25))})
    for _ in range(40):
        bench.cell.play(IDLE)
    with closing(bench.radio(run)) as radio:
        bench.cell.play(IDLE)
        assert radio.step(7).ticket == 0
        assert radio.counters()["ttis_missed"] == missed


@pytest.mark.parametrize("first", [0, 90_000], ids=["the run's first eNB", "one started again"])
def test_ttis_that_an_agent_read_but_the_orchestrator_never_heard_of_are_missed(bench, first):
    with closing(bench.radio(tti=first)) as radio:
        for tti in range(first, first + 30):
            bench.cell.play(IDLE)
            assert radio.step(tti)
    with closing(bench.radio(tti=first + 20)) as radio:  # which plays one more first
        bench.cell.play(IDLE)
        assert radio.step(first + 20)
        assert radio.counters()["ttis_missed"] == 10 + 1


def test_an_agent_that_falls_a_whole_ring_behind_counts_what_it_missed(bench):
    with closing(bench.radio()) as radio:
        for _ in range(SLOTS + 10):
            bench.cell.play(IDLE)
        read = sum(1 for _ in iter(lambda: radio.step(0), None))
        assert 0 < read == SLOTS + 10 - radio.counters()["ttis_missed"] < SLOTS


@pytest.mark.parametrize(
    ("band", "keys", "words"),
    [
        ({"rbs": 50}, {}, "has 50 RBs"),
        ({"bypassed": True}, {}, "fairRR"),
        ({"nr": True}, {}, "is an NR cell, but radio.standard is lte"),
        ({"nr": True, "slot_ns": 500_000}, {"standard": "nr"}, "30 kHz, but radio.scs_khz is 15"),
        ({"nr": True, "tdd": "DDDSU"}, {"standard": "nr"}, "pattern DDDSU, but radio.tdd is not set"),
        ({"tdd": "DSUUD"}, {"tdd": "DDSUU"}, "pattern DSUUD, but radio.tdd is DDSUU"),
        ({}, {"tdd": "DSUUD"}, "runs FDD"),
    ],
)
def test_a_base_station_that_does_not_fit_the_testbed_is_refused(bench, band, keys, words):
    bench.cell.describe(**{"rbs": 25} | band)
    bench.setup = replace(bench.setup, **keys)
    with pytest.raises(InputError, match=words):
        bench.radio()


def test_a_sleeping_agent_is_woken_by_the_next_tti_and_by_nothing_else(bench):
    def readable(descriptor):
        return bool(select.select([descriptor], [], [], 0)[0])

    bench.setup = replace(bench.setup, wake_agent=True)
    with closing(bench.radio()) as radio:
        for tti in range(0, 6, 2):
            assert not readable(descriptor := radio.wakeup())
            bench.cell.play(IDLE)
            assert readable(descriptor)
            assert radio.step(tti)
            bench.cell.play(IDLE)
            assert radio.wakeup() is None, "a TTI is waiting"
            assert radio.step(tti + 1)
        assert radio.sample(6)[0]["oai.wake_us"] > 0
    bench.setup = replace(bench.setup, wake_agent=False)
    with closing(bench.radio()) as radio:
        assert radio.wakeup() is None


def test_an_enb_that_never_schedules_is_given_up_on(bench):
    with pytest.raises(RunError, match="no eNB scheduled"):
        OaiRadio(bench.setup, "run")
