import numpy as np
import pytest

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.population import populate
from ranloop.hw.radio import lte
from ranloop.hw.radio.propagation import Propagation
from tests.agents.emulated.playing import play, thirds


@pytest.mark.parametrize(("traffic", "tolerance"), [("constant", 0.003), ("poisson", 0.03), ("on_off", 0.08)])
@pytest.mark.parametrize("mac", ["round_robin", "proportional_fair"])
@pytest.mark.slow
def test_a_light_load_is_offered_and_carried(setups, traffic, tolerance, mac):
    columns, _, _ = play(setups(traffic=traffic, load_mbps=2, mac=mac), 10_000)
    assert columns["offered_mbps"].mean() == pytest.approx(2, rel=tolerance)
    assert columns["carried_mbps"].mean() == pytest.approx(columns["offered_mbps"].mean(), rel=0.005)


def test_on_off_traffic_is_burstier_than_poisson_and_poisson_than_constant(setups):
    spreads = []
    for traffic in ("constant", "poisson", "on_off"):
        columns, _, _ = play(setups(traffic=traffic, sites=7), 500)
        spreads.append(columns["offered_mbps"].std())
    assert spreads[0] < spreads[1] / 2 < spreads[2] / 4


def test_a_lone_cell_without_fading_has_the_sinr_of_the_link_budget(setups):
    (setup,) = setups(sites=1, fading=False, shadowing_db=0, ues_per_cell=8)
    masks = np.zeros((3, 50), bool)
    masks[0] = True
    _, _, sinr_db = play([setup], 500, masks)
    snr_db = Propagation(setup.layout, 50).snr_db(populate(setup).places_m[0])[:, 0]
    assert sinr_db == pytest.approx(snr_db + 10 * np.log10(2), abs=0.01)


@pytest.mark.parametrize("interferers", [2, 20])
def test_saturated_cells_have_the_sinr_of_the_geometry_even_with_far_cells_pooled(setups, interferers):
    (setup,) = setups(fading=False, shadowing_db=0, ues_per_cell=3, load_mbps=3000, interferers=interferers)
    _, _, sinr_db = play([setup], 300)
    places_m = populate(setup).places_m.reshape(-1, 2)
    snr = 10 ** (Propagation(setup.layout, 50).snr_db(places_m) / 10)
    own = snr[np.arange(27), np.arange(27) // 3]
    assert sinr_db == pytest.approx(10 * np.log10(2 * own / (1 + snr.sum(axis=1) - own)), abs=0.01)


def test_a_perfect_link_carries_the_peak_rate_of_its_mask(setups):
    masks = np.zeros((3, 50), bool)
    masks[0, 10:35] = True
    columns, loads, _ = play(setups(sites=1, fading=False, shadowing_db=0, ues_per_cell=1, load_mbps=50), 4000, masks)
    assert columns["carried_mbps"][0] == pytest.approx(lte.block_bits(50)[28, 25] / 1000, rel=0.01)
    assert loads[:, 1].max(axis=0).tolist() == [25, 0, 0]


def test_the_request_is_the_rbs_that_would_clear_the_backlog(setups):
    masks = np.zeros((3, 50), bool)
    masks[0] = True
    setup = setups(sites=1, fading=False, shadowing_db=0, ues_per_cell=1, load_mbps=1.2, traffic="constant")
    _, loads, _ = play(setup, 2000, masks)
    requests, used = loads[1000:, :, 0].T
    one_packet_rbs = np.searchsorted(lte.block_bits(50)[28], 12_000)
    assert set(requests) == {0, one_packet_rbs}
    assert (used == requests).all()
    assert (np.diff(loads[::100, 0, 1].astype(int)) > 0).all()  # a cell that may not send asks for ever more


def test_the_backlog_of_a_slow_link_is_what_arithmetic_says(setups):
    masks = np.zeros((3, 50), bool)
    masks[0, :5] = True
    setup = setups(sites=1, fading=False, shadowing_db=0, ues_per_cell=1, load_mbps=1.2, traffic="constant")
    columns, _, _ = play(setup, 20_000, masks)
    left_bits = np.arange(12_000, 0, -lte.block_bits(50)[28, 5])[1:]
    assert columns["backlog_kbit"][0] == pytest.approx(left_bits.sum() / 10 / 1000, rel=0.01)


def test_what_is_offered_is_carried_dropped_or_still_queued(setups):
    columns, _, _ = play(setups(load_mbps=60, buffer_kb=15, ues_per_cell=5), 3000)
    left_bits = 3e6 * (columns["offered_mbps"] - columns["carried_mbps"] - columns["dropped_mbps"])
    assert (columns["dropped_mbps"] > 1).all()
    assert ((left_bits >= 0) & (left_bits <= 5 * 120_000 + 8 * 36_696)).all()


def test_link_adaptation_settles_near_ten_percent_errors(setups):
    columns, _, _ = play(setups(load_mbps=100, ues_per_cell=4), 5000)
    assert columns["failed_blocks"].sum() / columns["blocks"].sum() == pytest.approx(0.1, abs=0.03)


def test_proportional_fair_carries_more_than_round_robin_when_channels_fade(setups):
    narrow = np.tile(np.arange(50) < 3, (9, 1))  # over a wide band the fading averages out
    fair, turns = (
        play(setups(load_mbps=100, ues_per_cell=8, mac=mac), 3000, narrow)[0]["carried_mbps"].mean()
        for mac in ("proportional_fair", "round_robin")
    )
    assert fair > 1.03 * turns


def test_masks_that_keep_neighbours_apart_need_fewer_rbs(setups):
    apart, _, _ = play(setups(load_mbps=3, agents=3), 3000, thirds())
    together, _, _ = play(setups(load_mbps=3, agents=3), 3000, np.tile(np.arange(50) < 17, (9, 1)))
    assert apart["used_rbs"].mean() < 0.7 * together["used_rbs"].mean()
    assert not apart["mask_violations"].any()


@pytest.mark.parametrize("agents", [3, 9])
@pytest.mark.slow
def test_results_do_not_depend_on_how_cells_are_spread(setups, agents):
    _, alone, alone_db = play(setups(interferers=3), 500, thirds())
    _, spread, spread_db = play(setups(interferers=3, agents=agents), 500, thirds())
    assert np.array_equal(alone, spread)
    assert np.array_equal(alone_db, spread_db)


def test_a_scheduler_that_ignores_its_mask_is_caught(setups):
    radio = open_emulated(setups()[0], lockstep=True)
    radio.apply(1, {"masks": np.zeros((9, 50), bool)})
    radio._mac.restrict(thirds(), np.zeros((9, 50), np.int32))
    for tti in range(100):
        radio.step(tti)
    columns, _ = radio.sample(100)
    assert columns["mask_violations"].sum() == round(100 * columns["used_rbs"].sum()) > 0


def test_lockstep_waits_for_a_neighbour_and_realtime_counts_its_absence(setups):
    waiting = open_emulated(setups(agents=3)[0], lockstep=True)
    assert [waiting.step(tti) is not None for tti in range(5)] == [True] * 4 + [False]
    going = open_emulated(setups(agents=3)[0], lockstep=False)
    assert all(going.step(tti) for tti in range(10))
    assert going.counters()["air_inexact_ttis"] == 6


def test_a_trace_drives_the_load_second_by_second_and_repeats(setups, tmp_path):
    (tmp_path / "log.csv").write_text("time,rate [Mbps]\n0,1\n1,6\n2,0\n")
    radio = open_emulated(setups(trace=tmp_path / "log.csv", traffic="constant")[0], lockstep=True)
    offered = []
    for second in range(5):
        for tti in range(1000 * second, 1000 * second + 1000):
            radio.step(tti)
        offered.append(radio.sample(1000)[0]["offered_mbps"].mean())
    assert offered == pytest.approx([1, 6, 0, 1, 6], abs=0.04)
