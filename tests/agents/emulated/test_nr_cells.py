import numpy as np
import pytest
from py3gpp import nrTBS

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.load import Load
from ranloop.agents.emulated.population import populate
from tests.agents.emulated.playing import play

FDD = "radio={standard: nr, scs_khz: 30}"
TDD = "radio={standard: nr, scs_khz: 30, tdd: DDDDDDDSUU}"
LONE_UE = {"sites": 1, "sectors": 1, "ues_per_cell": 1, "snr_db": [[50]], "fading": False}
GNB = {"contiguous": True, "least_rbs": 5}


def delays_ms(columns):
    return np.repeat(*columns["packet_delays"].T[1:3]) / 1000


@pytest.mark.parametrize(("table", "modulation"), [("qam64", "64QAM"), ("qam256", "256QAM")])
def test_the_peak_rate_is_seven_whole_blocks_and_a_short_one_every_5_ms(setups, table, modulation):
    columns, loads, _ = play(setups(TDD, **LONE_UE, load_mbps=300, nr={"mcs_table": table}), 4000)
    whole, short = (nrTBS(modulation, 1, 106, 12 * symbols - 12, 948 / 1024) for symbols in (13, 5))
    assert columns["carried_mbps"] == pytest.approx((7 * whole + short) / 5000, rel=0.003)
    assert (loads[10:, 1, 0].reshape(-1, 10) == [106] * 8 + [0] * 2).all()
    assert (loads[10:, 0, 0] > 106).all()


@pytest.mark.parametrize("traffic", ["constant", "poisson", "on_off"])
def test_the_offered_load_is_per_second_and_not_per_slot(setups, traffic):
    columns, _, _ = play(setups(TDD, load_mbps=10, traffic=traffic, on_time=0.01, off_time=0.04), 2000)
    assert columns["offered_mbps"].mean() == pytest.approx(10, rel=0.08)
    assert columns["carried_mbps"].mean() == pytest.approx(columns["offered_mbps"].mean(), rel=0.02)


def test_a_packet_waits_half_a_millisecond_and_for_the_uplink_slots_to_pass(setups):
    fdd, tdd = (
        delays_ms(play(setups(radio, **LONE_UE, load_mbps=2, packet_bytes=50), 2000)[0]) for radio in (FDD, TDD)
    )
    assert set(fdd) == {0.5}
    assert [np.mean(tdd == each) for each in (0.5, 1, 1.5)] == pytest.approx([0.8, 0.1, 0.1], abs=0.025)


def test_a_trace_and_a_hot_spot_keep_their_pace_in_seconds(setups, tmp_path):
    (tmp_path / "load.csv").write_text("time_s,mbps\n0,1\n0.5,7\n1,3\n")
    spot = "[{load_mbps: 9, waypoints: [[0, 0], [500, 0]], speed_kmh: 900}]"
    lte, nr = (Load(setups(*radio, trace=tmp_path / "load.csv", hot_spots=spot)[0]) for radio in ((), (FDD,)))
    for ms in (0, 480, 500, 980, 1000, 1500, 2020):
        assert nr.mbps(2 * ms) == pytest.approx(lte.mbps(ms))


def test_an_rb_twice_as_wide_has_twice_the_noise_and_draws_twice_the_watts(setups):
    narrow, wide = (setups(f"radio={{standard: nr, scs_khz: {khz}}}")[0] for khz in (15, 30))
    assert populate(narrow).signal == pytest.approx(2 * populate(wide).signal, rel=1e-5)
    assert wide.layout.stations[0].power.per_rb_w == 2 * narrow.layout.stations[0].power.per_rb_w


def test_silent_uplink_slots_do_not_flatter_the_cqi(setups):
    keys = LONE_UE | {"sites": 2, "snr_db": [[40, 30], [30, 40]], "load_mbps": 300}
    cqis = []
    for radio in (FDD, "radio={standard: nr, scs_khz: 30, tdd: DUUU}"):
        cells = open_emulated(setups(radio, **keys)[0], lockstep=True)
        for tti in range(500):
            cells.step(tti)
        cqis.append(cells.observe("ue_cqi").tolist())
    assert cqis[0] == cqis[1] == [[7], [7]]  # 13 dB with two antennas


@pytest.mark.parametrize(("runs", "used"), [([(10, 40)], 30), ([(0, 8), (16, 106)], 8), ([(0, 4), (8, 106)], 0)])
def test_a_contiguous_cell_uses_only_the_first_run_and_none_that_is_too_short(setups, runs, used):
    masks = np.zeros((1, 106), bool)
    for first, end in runs:
        masks[0, first:end] = True
    columns, loads, _ = play(setups(FDD, **LONE_UE, **GNB, load_mbps=300), 100, masks)
    assert set(loads[5:, 1, 0]) == {used}
    assert columns["mask_violations"] == 0


def test_a_small_packet_gets_the_least_grant(setups):
    _, loads, _ = play(setups(FDD, **LONE_UE, **GNB, load_mbps=0.1, packet_bytes=50, traffic="constant"), 200)
    assert set(loads[:, 0, 0]) == set(loads[:, 1, 0]) == {0, 5}


def test_weights_hold_when_a_ues_share_of_a_slot_is_below_the_least_grant(setups):
    (setup,) = setups(TDD, **LONE_UE | {"ues_per_cell": 30}, **GNB, load_mbps=1000)
    cells, weights = open_emulated(setup, lockstep=True), np.tile([1.0, 3.0], (1, 15))
    cells.apply(1, {"ue_weights": weights})
    for tti in range(2000):
        cells.step(tti)
    used = cells.sample(2000)[0]["ue_used_rbs"]
    assert used / used.sum() == pytest.approx(weights / weights.sum(), rel=0.1)


def test_a_better_receiver_carries_what_as_much_more_snr_would(setups):
    carried = [
        play(setups(**LONE_UE | {"snr_db": [[snr_db]]}, load_mbps=100, **keys), 2000)[0]["carried_mbps"]
        for snr_db, keys in ((10, {"link_offset_db": -2.6}), (12.6, {}), (15.61, {"ue_antennas": 1}), (10, {}))
    ]
    assert carried[0] == pytest.approx(carried[1], rel=0.005)
    assert carried[2] == pytest.approx(carried[1], rel=0.005)
    assert carried[3] < 0.9 * carried[1]
