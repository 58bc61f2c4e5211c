import numpy as np
import pytest

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.agents.protocol.codec import as_map

LAB = {"sites": 1, "sectors": 1, "ues_per_cell": 1, "snr_db": [[30]], "fading": False, "load_mbps": 100}


def stepped(radios, ttis):
    for tti in ttis:
        for radio in radios:
            radio.step(tti)
    parts = [radio.sample(len(ttis))[0] for radio in radios]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0] if name != "packet_delays"}


def test_the_load_of_cells_slices_and_hot_spots_changes(setups):
    def setup(cell_mbps, slice_mbps, spot_mbps):
        slices = f"slices=[{{name: a, ues: 1, share: 0.5, load_mbps: {slice_mbps}}}]"
        spots = f"[{{load_mbps: {spot_mbps}, waypoints: [[0, 0]]}}]"
        keys = {"ues_per_cell": 2, "load_mbps": cell_mbps, "traffic": "constant", "hot_spots": spots}
        return setups(slices, **LAB | keys)[0]

    radio, offered_mbps = open_emulated(setup(4, "null", 0), lockstep=True), []
    for second, loads in enumerate([(4, "null", 0), (8, "null", 0), (8, 1, 0), (8, 1, 2), (0, "null", 6)]):
        radio.change(as_map(setup(*loads)))
        offered_mbps += [*stepped([radio], range(1000 * second, 1000 * second + 1000))["ue_offered_bits"] / 1e6]
    assert offered_mbps == pytest.approx(np.array([[2, 2], [4, 4], [1, 4], [1, 5], [3, 3]]), abs=0.013)


def test_a_gain_holds_for_the_blocks_of_the_next_tti_and_not_for_those_in_flight(setups):
    radio = open_emulated(setups(**LAB, ue_antennas=1)[0], lockstep=True)
    stepped([radio], range(50))
    radio.change(as_map(setups(**LAB, ue_antennas=1, link_gains="[{cell: cell-0, gain_db: -12}]")[0]))
    sinr_db = [stepped([radio], [tti])["sinr_db"][0] for tti in range(50, 60)]
    assert sinr_db == pytest.approx([30] * FEEDBACK_TTIS + [18] * 6, abs=1e-3)


def test_a_change_gives_the_same_results_however_the_cells_are_spread(setups):
    results = []
    for agents in (1, 3):
        radios = [open_emulated(setup, lockstep=True) for setup in setups(agents=agents)]
        stepped(radios, range(100))
        changed = setups(agents=agents, load_mbps=9, link_gains="[{cell: cell-4, gain_db: 6}]")
        for radio, setup in zip(radios, changed, strict=True):
            radio.change(as_map(setup))
        results.append(stepped(radios, range(100, 300)))
    np.testing.assert_equal(*results)


def test_anything_else_is_refused(setups):
    radio = open_emulated(setups()[0], lockstep=True)
    with pytest.raises(ValueError, match="only their load and their links"):
        radio.change(as_map(setups(ues_per_cell=5)[0]))
