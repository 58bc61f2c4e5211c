"""Packet delays, overflow, and the plans for single UEs."""

import numpy as np
import pytest

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.load import Load
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.testbed import Testbed
from tests.agents.emulated.playing import play

ALONE = {"sites": 1, "sectors": 1}


def mean_delay_ms(columns):
    _, delay_us, packets = columns["packet_delays"].T
    return np.average(delay_us, weights=packets) / 1000


def test_a_small_packet_takes_one_tti_or_that_and_its_retransmissions(setups):
    keys = {"ues_per_cell": 1, "packet_bytes": 100, "load_mbps": 0.008, "traffic": "constant", "retransmission_ttis": 8}
    columns, _, _ = play(setups(**keys, speed_kmh=120, site_distance_m=3000), 4000)
    delays_us = columns["packet_delays"][:, 1]
    assert {1000, 9000} <= set(delays_us) and ((delays_us - 1000) % 8000 == 0).all()
    assert (
        columns["packet_delays"][:, 2].sum() == columns["ue_packets"].sum() == columns["ue_carried_bits"].sum() // 800
    )


def test_under_overload_packet_delay_follows_the_fluid_model(setups):
    columns, _, _ = play(setups(**ALONE, ues_per_cell=1, load_mbps=60, buffer_kb=100_000, fading=False), 3000)
    # What leaves at t came at t times carried over offered.
    share = columns["carried_mbps"][0] / columns["offered_mbps"][0]
    assert share < 0.7 and mean_delay_ms(columns) == pytest.approx(1500 * (1 - share), rel=0.05)
    assert mean_delay_ms(columns) == pytest.approx(columns["ue_delay_ms"][0, 0], rel=0.005)


def test_with_small_packets_the_mean_delay_is_littles_and_the_tti_of_sending(setups):
    columns, _, _ = play(setups(**ALONE, packet_bytes=20, load_mbps=15, traffic="on_off"), 8000)
    littles_ms = columns["backlog_kbit"].sum() / columns["carried_mbps"].sum()
    assert mean_delay_ms(columns) == pytest.approx(littles_ms + 1, rel=0.05)
    assert columns["ue_carried_bits"].sum() == pytest.approx(8e6 * columns["carried_mbps"].sum())


def test_overflow_opens_rb_by_rb_with_the_request_and_is_counted_apart(setups):
    masks, overflow = np.arange(50)[None] < 5, np.zeros((1, 50), np.int32)
    overflow[0, 30:40] = 10 * np.arange(10, 0, -1)
    columns, loads, _ = play(setups(**ALONE, load_mbps=4), 1000, masks, overflow=overflow)
    request_rbs, used_rbs = loads[:, :, 0].T
    assert (used_rbs <= 5 + np.minimum(request_rbs // 10, 10)).all() and used_rbs.max() == 15
    assert 1000 * columns["overflow_rbs"] == pytest.approx(np.maximum(used_rbs.astype(int) - 5, 0).sum())
    assert (columns["mask_rbs"], columns["mask_violations"]) == (5, 0)


def test_an_overflow_rb_that_is_used_before_its_request_is_a_violation(setups):
    radio = open_emulated(setups(**ALONE)[0], lockstep=True)
    nothing = np.zeros((1, 50), bool)
    radio.apply(1, {"masks": nothing, "overflow": np.full((1, 50), 60_000)})
    radio._mac.restrict(nothing, np.ones((1, 50), np.int32))
    for tti in range(100):
        radio.step(tti)
    columns, _ = radio.sample(100)
    assert columns["mask_violations"] == round(100 * columns["used_rbs"][0]) > 0 == columns["overflow_rbs"]


def test_picking_each_ues_best_rbs_needs_fewer_of_them(setups):
    plain, best = (play(setups(mac=mac, load_mbps=3), 1000)[0] for mac in ("proportional_fair", "best_subband"))
    assert best["used_rbs"].sum() < 0.85 * plain["used_rbs"].sum()
    assert best["carried_mbps"].sum() == pytest.approx(plain["carried_mbps"].sum(), rel=0.02)


@pytest.mark.parametrize(
    ("plan", "shares"),
    [
        ({"ue_weights": [[3, 1, 0, 0.01]]}, [3, 1, 0, 0.01]),
        ({"ue_weights": [[0, 0, 0, 0]]}, [1, 1, 1, 1]),
        ({"ue_weights": [[3, 1, 9, 2]], "ue_rnti": [[1, 2, 77, 4]]}, [3, 1, 2, 2]),
        ({"ue_weights": [[1, 3, 5, 5]], "ue_slice": [[0, 0, 1, -1]], "slice_shares": [[0.4, 0.5]]}, [1, 3, 5, 1]),
    ],
)
def test_backlogged_ues_share_the_rbs_as_planned(setups, plan, shares):
    columns, _, _ = play(setups(**ALONE, ues_per_cell=4, load_mbps=500), 300, **plan)
    assert columns["ue_used_rbs"][0] / (300 * 50) == pytest.approx(np.divide(shares, sum(shares)), abs=0.003)


def test_a_slice_has_its_own_load_and_leaves_the_rest_of_its_share_to_the_others(tmp_path):
    slices = "slices=[{name: a, ues: 1, share: 0.8, load_mbps: 2}, {name: b, ues: 2, share: 0.2, load_mbps: 200}]"
    testbed = Testbed(load_config(None, ["emulated.sites=1", "emulated.sectors=1", "emulated.ues_per_cell=3", slices]))
    (tmp_path / "air").touch()
    setup = testbed.radio_setup(testbed.specs[0], str(tmp_path / "air"))
    columns, _, _ = play([setup], 2000, ue_slice=[[0, 1, 1]], slice_shares=[[0.8, 0.2]])
    assert columns["ue_offered_bits"][0] / 2e6 == pytest.approx([2, 100, 100], rel=0.15)
    assert columns["ue_delay_ms"][0, 0] < 3 and columns["used_rbs"] > 49.5
    assert columns["ue_slice"].tolist() == [[0, 1, 1]]


def test_a_cap_on_the_mcs_limits_a_block_to_that_of_the_table(setups):
    columns, _, _ = play(setups(**ALONE, ues_per_cell=1, load_mbps=100), 500, ue_max_mcs=[[4]])
    assert columns["carried_mbps"] == pytest.approx(3.624, rel=0.015)  # TBS index 4 on 50 RBs


@pytest.mark.parametrize(
    "plan", [{"ue_weights": [[-1, 1]]}, {"ue_weights": [[1]]}, {"ue_slice": [[0, 1]], "slice_shares": [[1]]}]
)
def test_a_plan_for_ues_that_does_not_fit_is_refused(setups, plan):
    with pytest.raises(ValueError, match="ue_"):
        play(setups(**ALONE, ues_per_cell=2), 1, **plan)


def test_a_hot_spot_adds_its_load_to_the_nearest_cells_as_it_moves(setups):
    (even,) = setups()
    first, last = even.layout.homes()[[0, 8]]
    speed_kmh = 3.6 * np.linalg.norm(last - first)
    spot = f"[{{load_mbps: 12, radius_m: 50, speed_kmh: {speed_kmh}, waypoints: {[first.tolist(), last.tolist()]}}}]"
    load = Load(setups(hot_spots=spot, load_mbps=1)[0])
    for tti, cell in ((0, 0), (1000, 8), (2000, 0)):
        assert load.mbps(tti)[:, 0] == pytest.approx(1 + 12 * (np.arange(9) == cell), abs=0.01)


def test_running_totals_go_on_across_samples(setups):
    radio = open_emulated(setups()[0], lockstep=True)
    carried_bits = 0
    for tti in range(200):
        radio.step(tti)
        if tti % 100 == 99:
            carried_bits += 1e5 * radio.sample(100)[0]["carried_mbps"]
    assert radio.observe("total_carried_bytes") == pytest.approx(carried_bits / 8, abs=1)
    assert radio.observe("ue_total_carried_bytes").sum(axis=1) == pytest.approx(carried_bits / 8, abs=30)
    assert 1 <= np.percentile(radio.observe("ue_cqi"), 5) < np.percentile(radio.observe("ue_cqi"), 95) == 15
