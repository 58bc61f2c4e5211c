import math

import msgspec
import numpy as np
import pytest
from scipy.special import j0

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.population import populate
from ranloop.agents.emulated.uplink import mmse
from ranloop.agents.emulated.uplink.channel import make_channel
from ranloop.agents.emulated.uplink.settings import Settings
from ranloop.base.errors import InputError
from ranloop.orchestrator.bench.uplink import SCENARIO, emulate
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.uplink import UplinkController
from ranloop.orchestrator.testbed import Testbed
from tests.needs import ROOT
from tests.runs import finished_run


def scenario(keys):
    overrides = [f"{key}={value}" for key, value in {**SCENARIO, "emulated.agents": 1, **keys}.items()]
    testbed = Testbed(load_config(None, overrides))
    emulation = UplinkController(testbed).emulation
    return testbed.radio_setup(testbed.specs[0], "", {"uplink": emulation}), msgspec.convert(emulation, Settings)


def vectors(channel, cell, tti):
    """[ue of the network, rb, antenna], of unit mean power."""
    steps = np.floor(channel.offset[cell] + tti * channel.steps_per_tti).astype(int) % len(channel.loop)
    fading, turn = channel.loop[steps].astype(float), channel.signatures[channel.signature[cell], None]
    return (fading[..., :32] + 1j * fading[..., 32:]) * (turn[..., :32] + 1j * turn[..., 32:])


def papers_gain(channel, cell, tti, powers_w, rb, sender):
    """Equations (7) and (8), over the power."""
    h = vectors(channel, cell, tti)[:, rb] * np.sqrt(channel.coupling[cell, :, None])
    others_w = powers_w[:, rb].astype(float).reshape(-1)
    others_w[sender] = 0
    return (h[sender].conj() @ np.linalg.solve(np.eye(32) + (h.T * others_w) @ h.conj(), h[sender])).real


@pytest.mark.parametrize("busy", [0.1, 0.3, 1.0])
def test_the_receivers_agree_with_the_papers_matrix_formula(busy):
    channel = make_channel(*scenario({"uplink.rbs": 6}))
    powers_w = np.float32(0.008) * (np.random.default_rng(1).random((7, 6, 10)) < busy)
    sent = np.argwhere(powers_w)
    true = np.array([0.008 * papers_gain(channel, cell, 5, powers_w, rb, 10 * cell + ue) for cell, rb, ue in sent])
    exact, fast = (mmse.decode(channel, 5, 0, powers_w, powers_w, exact) for exact in (True, False))
    cells, rbs, ues = sent.T
    assert exact[cells, ues, rbs] == pytest.approx(true, rel=1e-3)
    error_db = 10 * np.log10(fast[cells, ues, rbs] / true)
    assert abs(error_db.mean()) < 0.1
    assert error_db.std() < 0.6
    gains = [[papers_gain(channel, cell, 5, powers_w, rb, 10 * cell + 3) for rb in range(6)] for cell in range(7)]
    assert mmse.sound(channel, 5, 0, powers_w, powers_w, True, 3) == pytest.approx(np.array(gains), rel=1e-3)


def test_the_link_budget_is_the_papers():
    setup, settings = scenario({"emulated.shadowing_db": 0, "uplink.rbs": 6})
    station = setup.layout.stations[2]
    distance_km = np.linalg.norm(populate(setup).places_m - (station.x_m, station.y_m), axis=2).reshape(-1) / 1000
    loss_db = 128.1 + 37.6 * np.log10(np.maximum(distance_km, 0.035)) + 10
    noise_dbw = -204 + 10 * math.log10(180e3) + 5
    assert 10 * np.log10(make_channel(setup, settings).coupling[2]) == pytest.approx(-loss_db - noise_dbw, abs=1e-3)


@pytest.mark.parametrize(("speed_kmh", "ttis"), [(3, 2), (3, 40), (120, 1), (120, 2)])
def test_the_channel_ages_as_jakes_says(speed_kmh, ttis):
    channel = make_channel(*scenario({"emulated.speed_kmh": speed_kmh, "uplink.rbs": 6}))
    correlation = np.mean(vectors(channel, 0, 0) * vectors(channel, 0, ttis).conj()).real
    assert correlation == pytest.approx(j0(2 * math.pi * speed_kmh / 3.6 * 1.92e9 / 3e8 * ttis / 1000), abs=0.04)


def test_the_baselines_spend_what_the_papers_tables_say_and_waterfilling_far_less():
    keys = {**SCENARIO, "uplink.period_ttis": 1, "emulated.ues_per_cell": 5}
    turns, together, filled = (
        emulate({**keys, "uplink.policy": policy}) for policy in ("proportional_fair", "mu_mimo", "waterfilling")
    )
    assert (turns["radiated_mw"], turns["sub_channels"]) == pytest.approx((39.91, 5), abs=0.01)
    assert (together["terminal_mw"], together["sub_channels"]) == pytest.approx((209.53, 25), abs=0.01)
    assert filled["terminal_mw"] < together["terminal_mw"] / 5
    assert filled["goodput_kbps"] > 270


def test_older_gains_cost_blocks_and_sampled_decoding_measures_the_same():
    keys = {**SCENARIO, "uplink.period_ttis": 1, "uplink.margin_db": 0, "emulated.ues_per_cell": 2}
    fresh, stale, every = (
        emulate({**keys, "uplink.csi_delay_ttis": delay, "uplink.decode_one_in": share, "emulated.speed_kmh": 10})
        for delay, share in ((1, 4), (20, 4), (20, 1))
    )
    assert stale["block_error_rate"] > 1.5 * fresh["block_error_rate"]
    assert stale["block_error_rate"] == pytest.approx(every["block_error_rate"], rel=0.15)
    assert stale["terminal_mw"] == every["terminal_mw"]


@pytest.mark.parametrize(
    "fault",
    [
        {"uplink_ue": np.full(7, 10)},
        {"uplink_mcs": np.full(7, 29)},
        {"uplink_mcs": np.zeros(7)},
        {"uplink_powers_w": np.full((7, 6), np.nan)},
        {"uplink_powers_w": np.ones((7, 5))},
    ],
)
def test_a_plan_that_does_not_fit_changes_nothing(fault, tmp_path):
    (tmp_path / "air").touch()
    setup, _ = scenario({"uplink.rbs": 6, "emulated.fading": False})
    radio = open_emulated(msgspec.structs.replace(setup, air_path=str(tmp_path / "air")), lockstep=False)
    plan = {"uplink_ue": np.zeros(7, int), "uplink_powers_w": np.ones((7, 6)), "uplink_mcs": np.zeros(7, int)}
    with pytest.raises(ValueError, match="uplink plan"):
        radio.apply(1, plan | fault)
    radio.step(0)
    assert not radio.sample(1)[0]["uplink.radiated_mw"].any()


@pytest.mark.slow
def test_lockstep_results_do_not_depend_on_the_agents(tmp_path):
    keys = {"clock": "lockstep", "duration": "300ms", "scheduler.policy": "first_fit", "uplink.period_ttis": 2}
    one, three = (
        finished_run(tmp_path / str(agents), {**keys, "emulated.agents": agents}, ROOT / "configs/uplink.yaml")
        for agents in (1, 3)
    )
    assert one["controllers"]["uplink"]["radio"] == three["controllers"]["uplink"]["radio"]
    assert one["controllers"]["uplink"]["radio"]["goodput_kbps"] > 250


def test_the_benchmark_runs_the_ready_config():
    overrides = [f"{key}={value}" for key, value in SCENARIO.items()]
    assert load_config(None, overrides) == load_config(ROOT / "configs/uplink.yaml")


def test_a_network_too_large_for_the_exact_receiver_is_refused():
    with pytest.raises(InputError, match="at most 1000 UEs"):
        scenario({"uplink.exact_receiver": True, "emulated.ues_per_cell": 200})


def test_under_tdd_a_ue_meets_its_rate_in_the_uplink_slots_and_radiates_only_in_those():
    keys = {**SCENARIO, "radio.standard": "nr", "radio.scs_khz": 30, "radio.tdd": "DDDSU", "uplink.period_ttis": 5}
    planned, full_power = (emulate(keys | {"uplink.policy": policy}) for policy in ("waterfilling", "mu_mimo"))
    assert planned["goodput_kbps"] == pytest.approx(300, rel=0.02)
    assert planned["throughput_kbps"] < 600
    assert full_power["radiated_mw"] == pytest.approx(10**2.3 / 5, rel=1e-3)
    assert full_power["sub_channels"] == 25
