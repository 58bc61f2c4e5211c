import numpy as np
import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.checks import overview
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.testbed import Testbed

TWO_CELLS = "emulated={sites: 2, sectors: 1, ues_per_cell: 2}"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["emulated.wrap_around=true"], "one of 7, 19, 37"),
        ([TWO_CELLS, "emulated.snr_db=[[1, 2], [3]]"], "row 2 has a length of 1"),
        ([TWO_CELLS, "emulated.snr_db=[[1, 2], [3, 4], [5, 6]]"], "each of the 4 UEs"),
        (["emulated.link_gains=[{cell: cell-9, gain_db: 3}]"], "'cell-9', which is no emulated cell"),
        (["emulated.link_gains=[{cell: cell-0, ue: 30, gain_db: 3}]"], "from 0 to 29"),
        (["emulated.hot_spots=[{load_mbps: 1, waypoints: [[0, 0], [9000, 0]]}]"], "8,333 m from the nearest cell"),
        (["emulated.least_rbs=5"], "set emulated.contiguous"),
        (["emulated={contiguous: true, least_rbs: 51}"], "the band has 50 RBs"),
        (["emulated={contiguous: true, mac: best_subband}"], "scatters"),
        (["slices=[{name: a, ues: 31, share: 0.5}]"], "take 31 UEs"),
        (["slices=[{name: a, ues: 1, share: 0.6}, {name: b, ues: 1, share: 0.5}]"], "add up to 1.1"),
        (["slices=[{name: a, ues: 1, share: 0.1}, {name: a, ues: 1, share: 0.1}]"], "two are named 'a'"),
        (["radio.scs_khz=30"], "LTE has only 15 kHz"),
        (["radio.tdd=DSUUU"], "not emulated"),
        (["radio={standard: nr, rbs: 273}"], "at most 270 at 15 kHz"),
        (["radio={standard: nr, tdd: SUU}"], "no downlink slot"),
        (["radio={standard: nr, tdd: DDS}", "uplink.enabled=true"], "no uplink slot"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        load_config(None, overrides)


def test_a_matrix_of_snrs_gives_the_interference_coefficients():
    testbed = Testbed(load_config(None, [TWO_CELLS, "emulated.snr_db=[[30, 20], [30, 10], [0, 30], [0, 30]]"]))
    assert testbed.interference == pytest.approx(np.array([[0, 0.001], [0.055, 0]]))


def test_nr_has_its_own_slots_band_and_path_loss():
    config = load_config(None, ["radio={standard: nr, scs_khz: 30, tdd: DDDSU}", "duration=2s"])
    (capabilities,) = {(spec.capabilities.slot_ns, spec.capabilities.tdd) for spec in config.agent_specs}
    assert (capabilities, config.ttis, config.radio.rbs, config.radio.preset) == ((500_000, "DDDSU"), 4000, 106, "5g")
    assert "TR 38.901" in overview(config)


def test_the_5g_preset_is_still_lte_on_250_rbs_and_needs_no_newer_agent():
    config = load_config(None, ["radio.preset=5g"])
    assert (config.radio.standard, config.radio.rbs, config.agent_specs[0].capabilities.revision) == ("lte", 250, 1)
