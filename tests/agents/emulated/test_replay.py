import numpy as np
import pytest

from ranloop.agents.emulated.playback import Playback
from ranloop.agents.emulated.setup import Replay
from ranloop.hw.radio import lte
from tests.agents.emulated.playing import play, thirds


@pytest.fixture
def log(tmp_path):
    def log(text, name="log.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return log


def test_each_ue_plays_its_series_from_its_own_place(setups):
    rng = np.random.default_rng(0)
    series = [(rng.integers(1, 5, steps), rng.random(steps)) for steps in (7, 1, 4)]
    by_tti = [np.repeat(values, holds) for holds, values in series]
    playback = Playback(Replay.pack(series, per_ue=True, stagger_ttis=5), setups(agents=3, ues_per_cell=2)[1])
    for tti in [*range(60), 10**9, 3]:
        playback.seek(tti)
        assert playback.values.ravel().tolist() == [
            by_tti[ue % 3][(tti + ue // 3 * 5) % len(by_tti[ue % 3])] for ue in range(6, 12)
        ]


@pytest.mark.parametrize(("traffic", "tolerance"), [("constant", 0.002), ("poisson", 0.05)])
def test_each_ue_is_offered_its_own_series(setups, log, traffic, tolerance):
    trace = {"trace": log("t,ue1 [Mbps],ue2 [Mbps],ue3 [Mbps]\n0,1,0,8\n1,3,0,8\n"), "trace.per": "ue"}
    columns, _, _ = play(setups(sites=1, ues_per_cell=2, traffic=traffic, packet_bytes=100, **trace), 2000)
    assert columns["offered_mbps"] == pytest.approx([2 + 0, 8 + 2, 0 + 8], rel=tolerance)


def test_a_replayed_cqi_sets_the_sinr_whatever_the_masks(setups, log):
    keys = {"cqi_trace": log("3,9,14\n"), "ues_per_cell": 1, "load_mbps": 50}
    for masks in (None, thirds()):
        columns, _, sinr_db = play(setups(**keys), 1500, masks)
        assert sinr_db == pytest.approx(np.tile([-2.3, 10.3, 21.0], 3), abs=0.01)
    # The standard's efficiency of each CQI, on 120 data elements of each RB, less the blocks that fail.
    most_mbps = np.tile(lte.CQI_EFFICIENCY[[2, 8, 13]], 3) * 120 * thirds().sum(axis=1) / 1000
    assert columns["carried_mbps"] == pytest.approx(0.9 * most_mbps, rel=0.12)


def test_the_scheduler_has_each_cqi_in_its_own_tti_and_a_block_meets_that_cqi(setups, log):
    cqis = np.random.default_rng(0).choice([0, 4, 15], 600)
    cqis[0] = 4
    keys = {"cqi_trace": log("".join(f"{cqi}\n" for cqi in cqis)), "traffic": "constant", "load_mbps": 100}
    columns, loads, _ = play(setups(sites=1, ues_per_cell=1, **keys), 600)
    assert np.array_equal(loads[:, 1, 0] > 0, cqis > 0)
    assert columns["failed_blocks"].sum() / columns["blocks"].sum() < 0.15


def test_emulated_interference_gives_the_cqi_under_full_load_and_more_when_apart(setups, log):
    keys = {"cqi_trace": log("9\n"), "cqi_trace.interference": "emulated", "ues_per_cell": 2, "load_mbps": 200}
    assert play(setups(**keys), 300)[2] == pytest.approx(10.3, abs=0.05)
    assert play(setups(**keys), 300, thirds())[2].mean() > 13


def test_replays_do_not_depend_on_how_cells_are_spread(setups, log):
    cqis = np.random.default_rng(0).integers(1, 16, (50, 4))
    keys = {
        "cqi_trace": log("".join(f"{a},{b},{c},{d}\n" for a, b, c, d in cqis)),
        "cqi_trace.interference": "emulated",
        "cqi_trace.stagger": "7ms",
        "trace": log("t [ms],mbps\n0,1\n30,5\n60,0\n", "load.csv"),
        "trace.per": "ue",
        "trace.stagger": "11ms",
        "ues_per_cell": 3,
    }
    _, alone, alone_db = play(setups(**keys), 300)
    _, spread, spread_db = play(setups(agents=4, **keys), 300)
    assert alone.any() and np.array_equal(alone, spread) and np.array_equal(alone_db, spread_db)
