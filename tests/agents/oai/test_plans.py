"""Plans for single UEs, slices, overflow and the uplink, through the agent's radio and the plug-in's own C."""

import ctypes
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

import ranloop
from ranloop.agents.oai.radio import OaiRadio
from ranloop.agents.oai.setup import OaiSetup, OaiUplink
from tests.enb import Cell

BANDS = {
    "enb": (25, {}, {}),
    "gnb": (273, {"nr": True, "slot_ns": 500_000, "tdd": "DDDSU"}, {"standard": "nr", "scs_khz": 30, "tdd": "DDDSU"}),
}
FLOOD = 10_000


class Bench:
    def __init__(self, library, path, kind, **keys):
        self.rbs, band, setup = BANDS[kind]
        self.cell, self.tti, self.ticket = Cell(library, path, self.rbs, **band), 0, 0
        for _ in range(5):
            self.cell.serve({})
        self.radio = OaiRadio(OaiSetup("cell", self.rbs, str(path), 10**12, 1, **setup, **keys), "run")
        assert self.radio.step(0) is None

    def apply(self, **rows):
        self.ticket += 1
        self.radio.apply(self.ticket, {name: np.array([row]) for name, row in rows.items()})

    def run(self, wanted_rbs, ttis=400, resend_rbs=lambda _: None):
        """The columns of a sample, after a TTI in which the agent sees who is there."""
        for count in (1, ttis):
            for _ in range(count):
                self.cell.serve(wanted_rbs, resend_rbs(self.tti))
                self.tti = self.radio.step(self.tti).tti + 1
            columns, _ = self.radio.sample(count)
        return {name: column[0] for name, column in columns.items()}

    def shares(self, wanted_rbs, **options):
        return self.run(wanted_rbs, **options)["ue_used_rbs"] / 400 / self.rbs


@pytest.fixture
def open_bench(library, tmp_path):
    with ExitStack() as stack:

        def opened(kind="enb", **keys):
            bench = Bench(library, tmp_path / "ring", kind, **keys)
            stack.callback(bench.radio.close)
            return bench

        yield opened


@pytest.mark.parametrize("kind", BANDS)
def test_the_driver_passes_the_conformance_test(library, tmp_path, kind):
    rbs, band, keys = BANDS[kind]
    cell, done = Cell(library, tmp_path / "ring", rbs, **band), threading.Event()

    def serve():
        while not done.is_set():
            cell.serve({1: FLOOD, 2: 3})
            time.sleep(0.001)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        radio = OaiRadio(OaiSetup("cell", rbs, str(tmp_path / "ring"), 10**12, 60, **keys), "run")
        ranloop.check_radio(radio, rbs, timeout_s=60)
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("kind", BANDS)
@pytest.mark.parametrize("weights", [[3, 1], [1, 0], [0, 0], [50, 1], [1, 2, 3, 4, 5, 6, 7, 8]])
def test_backlogged_ues_share_the_rbs_by_their_weights(open_bench, kind, weights):
    bench, rntis = open_bench(kind), list(range(1, len(weights) + 1))
    bench.apply(ue_weights=weights, ue_rnti=rntis)
    expected = np.divide(weights, sum(weights)) if any(weights) else [0.5, 0.5]
    assert bench.shares(dict.fromkeys(rntis, FLOOD)) == pytest.approx(expected, abs=0.005)


def test_what_one_ue_cannot_use_goes_to_the_others_and_retransmissions_count(open_bench):
    bench = open_bench()
    bench.apply(ue_weights=[6, 1, 0], ue_rnti=[1, 2, 3])
    assert bench.shares({1: 4, 2: 6, 3: FLOOD}) == pytest.approx([4 / 25, 6 / 25, 15 / 25], abs=0.005)
    failing = bench.shares({1: FLOOD, 2: FLOOD}, resend_rbs=lambda tti: {2: 12} if tti % 8 == 0 else None)
    assert failing == pytest.approx([6 / 7, 1 / 7], abs=0.01)


@pytest.mark.parametrize(("kind", "least_rbs"), [("enb", 2), ("gnb", 5)])
def test_a_ue_with_no_share_still_gets_its_signalling(open_bench, kind, least_rbs):
    bench = open_bench(kind, slices=[(1, 1.0)])
    bench.run({1: FLOOD, 2: 30}, 10)  # in its first TTI the first UE is in no slice yet
    assert bench.run({1: FLOOD, 2: 30}, 10)["ue_used_rbs"][1] == 0
    bench.cell.signal(1)
    assert 10 <= bench.run({1: FLOOD, 2: 30}, 10)["ue_used_rbs"][1] <= 10 * least_rbs  # the top group is short


def test_a_plan_for_a_ue_that_has_left_does_not_reach_the_one_in_its_place(open_bench):
    bench = open_bench()
    bench.apply(ue_weights=[1, 5], ue_max_mcs=[-1, 4], ue_rnti=[1, 2])
    assert bench.run({2: FLOOD})["oai.mcs"] == 4
    figures = bench.run({1: FLOOD, 9: FLOOD})
    assert figures["ue_used_rbs"] / 400 / 25 == pytest.approx([1 / 4, 3 / 4], abs=0.005)
    assert figures["oai.mcs"] == 28
    assert bench.radio.observe("ue_rnti")[0, :3].tolist() == [1, 9, 0]
    assert bench.radio.observe("ue_total_carried_bytes")[0, 1] == pytest.approx(100 * figures["ue_used_rbs"][1], 0.01)


@pytest.mark.parametrize("kind", BANDS)
def test_a_slice_keeps_its_share_until_a_plan_changes_it(open_bench, kind):
    bench, flooded = open_bench(kind, slices=[(1, 0.5), (2, 0.3)]), dict.fromkeys([1, 2, 3, 4], FLOOD)
    assert bench.shares(flooded) == pytest.approx([0.5, 0.15, 0.15, 0.2], abs=0.005)
    assert bench.run(flooded, 1)["ue_slice"].tolist() == [0, 1, 1, -1]
    assert bench.shares(flooded | {1: 0}) == pytest.approx([0, 0.3, 0.3, 0.4], abs=0.005)
    bench.apply(ue_slice=[0, 0, 1, 1], slice_shares=[1, 3], ue_weights=[1, 1, 2, 1], ue_rnti=[1, 2, 3, 4])
    assert bench.shares(flooded) == pytest.approx([0.125, 0.125, 0.5, 0.25], abs=0.005)
    bench.radio.release(["ue_slice", "slice_shares", "ue_weights", "ue_rnti"])
    assert bench.shares({5: FLOOD, 2: FLOOD, 3: FLOOD}) == pytest.approx([5 / 8, 3 / 16, 3 / 16], abs=0.005)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"ue_weights": [-1.0], "ue_rnti": [1]}, "negative"),
        ({"ue_weights": [np.nan], "ue_rnti": [1]}, "finite"),
        ({"ue_max_mcs": [1, 2], "ue_rnti": [1]}, "but ue_rnti is"),
        ({"ue_slice": [64], "ue_rnti": [1]}, "below 64"),
        ({"overflow": [1] * 25}, "comes with masks"),
        ({"masks": [0] * 25, "overflow": [0.5] * 25}, "whole numbers"),
        ({"masks": [0] * 25, "uplink_ue": 0}, "an uplink plan is"),
    ],
)
def test_a_plan_that_does_not_fit_changes_nothing(open_bench, rows, words):
    bench = open_bench()
    with pytest.raises(ValueError, match=words):
        bench.apply(**rows)
    assert bench.run({1: FLOOD}, 5)["used_rbs"] == 25


def test_overflow_is_counted_apart_from_the_mask_and_from_violations(open_bench):
    bench = open_bench()
    bench.apply(masks=np.arange(25) < 4, overflow=[0] * 4 + [10] * 4 + [30] * 4 + [0] * 13)
    for wanted_rbs, overflow_rbs in ((9, 0), (10, 4), (FLOOD, 8)):
        figures = bench.run({1: wanted_rbs}, 5)
        assert [figures[name] for name in ("mask_rbs", "overflow_rbs", "used_rbs", "mask_violations")] == [
            4, overflow_rbs, 4 + overflow_rbs, 0,
        ]  # fmt: skip
    bench.radio.release(["overflow"])
    assert bench.run({1: FLOOD}, 5)["used_rbs"] == 4


def test_a_gnb_keeps_the_longest_run_of_a_scattered_mask_and_counts_in_half_milliseconds(open_bench, caplog):
    bench = open_bench("gnb")
    bench.apply(masks=np.isin(np.arange(273), [*range(8), *range(250, 270)]))
    figures = bench.run({1: FLOOD}, 5)
    assert (figures["used_rbs"], figures["carried_mbps"]) == (20, 20 * 800 * 2000 / 1e6)
    assert bench.radio.counters()["masks_trimmed"] == 1
    assert "one run of at least 5 RBs" in caplog.text


def test_tti_0_is_the_first_slot_of_the_tdd_pattern(library, tmp_path):
    cell = Cell(library, tmp_path / "ring", 25, tdd="DSUUD")
    cell.serve({})
    with closing(OaiRadio(OaiSetup("cell", 25, str(tmp_path / "ring"), 10**12, 1, tdd="DSUUD"), "run")) as radio:
        assert radio.step(0) is None
        for slot in range(1, 7):
            cell.serve({1: slot})
        assert radio.step(0).load[0] == 5
        assert radio.counters()["ttis_missed"] == 0


def uplink_tti(bench, best_snrs_db, failed=False):
    cell = bench.cell
    cell.begin()
    for place, (rnti, best_snr_db) in enumerate(best_snrs_db.items()):
        cell.request(user := cell.user(place, rnti), 15, 0, 0)
        if best_snr_db:
            cell.note_headroom(user, 20)
            cell.note_uplink_snr(user, ctypes.c_float(best_snr_db - 20))
        cell.grant_uplink(user, failed)
        cell.power_step(user, 0, 0, 0)
    cell.publish(bench.tti, 0)
    bench.tti = bench.radio.step(bench.tti).tti + 1


@pytest.mark.parametrize(
    ("planned", "granted"),
    [((4, 10), (4, 10)), ((7, 10), (8, 10)), ((1, 28), (2, 20)), ((25, 5), (20, 5))],
    ids=["as planned", "no DFT size", "64-QAM", "over the PUCCH"],
)
def test_ues_are_sounded_in_turn_and_get_the_nearest_grant_that_lte_allows(open_bench, planned, granted):
    bench, ues = open_bench(uplink=OaiUplink(0.2, 0.01, 600)), {5: 40, 6: None, 7: 30}
    uplink_tti(bench, ues)
    sounded = []
    for _ in range(3):
        (ue,), gains = bench.radio.observe("uplink_sounded"), bench.radio.observe("uplink_gains")
        sounded.append((ue, *np.unique(gains)))
        powers_w = (np.arange(25) < planned[0]) * 0.002 / max(planned[0], granted[0])
        bench.apply(uplink_ue=ue, uplink_powers_w=powers_w, uplink_mcs=planned[1])
    assert sounded == [(0, 10**4 / 0.2), (2, 10**3 / 0.2), (0, 10**4 / 0.2)]
    del ues[6]
    uplink_tti(bench, ues)
    columns, _ = bench.radio.sample(2)
    names = ("sub_channels", "mcs", "grants_obeyed", "grants_fitted")
    assert [columns[f"uplink.{name}"].item() for name in names] == [*granted, 1, planned != granted]
    if planned[0] <= granted[0]:
        assert columns["uplink.radiated_mw"] == pytest.approx(2)


@pytest.mark.parametrize(("outer_loop", "lowest_db"), [(True, 34), (False, 40)])
def test_block_errors_lower_the_gain_that_the_controller_sees_until_blocks_decode(open_bench, outer_loop, lowest_db):
    bench, seen_db = open_bench(outer_loop=outer_loop), [40]
    for _ in range(100):
        uplink_tti(bench, {5: 40}, failed=seen_db[-1] > 35.5)
        seen_db.append(10 * np.log10(0.2 * bench.radio.observe("uplink_gains").max()))
        bench.apply(uplink_ue=0, uplink_powers_w=np.full(25, 0.001), uplink_mcs=5)
    assert lowest_db - 2 < min(seen_db[20:]) < lowest_db + 0.5
    assert np.mean(np.greater(seen_db[20:], 35.5)) == pytest.approx(0.1 if outer_loop else 1, abs=0.04)
