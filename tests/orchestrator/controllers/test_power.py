import math

import numpy as np
import pytest

from ranloop.agents.protocol.power import OBSERVATIONS
from ranloop.base.errors import InputError
from ranloop.orchestrator.bench.closed_loop import over_seeds
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.controllers.rates import OfferedRates
from tests.loops import Loop
from tests.runs import finished_run, rows

RATES_ALONE = {"power.edge_sinr_db": -30, "power.max_reduction_db": 90, "scheduler.policy": "first_fit"}


def settled(keys):
    loop = Loop({"power.enabled": True, "emulated.agents": 1, **RATES_ALONE, **keys})
    loop.run(1500)
    return loop, loop.run(1500)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"emulated.load_mbps": 0.5},
        {"scheduler.policy": "reuse"},
        {"radio": "{standard: nr, rbs: 51, scs_khz: 30, tdd: DSUU}", "emulated.load_mbps": 3},
        {"power.method": "gp", "power.association": "strongest_gain", "emulated.ues_per_cell": 8},
        {"power.method": "equal_share", "power.association": "received_power", "emulated.load_mbps": 1},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_plan_carries_the_load_on_a_hundredth_of_the_power(keys):
    loop, planned = settled(keys)
    _, full = settled(keys | {"power.method": "full_power"})
    assert planned["offered_mbps"].tolist() == full["offered_mbps"].tolist()
    assert planned["carried_mbps"].mean() == pytest.approx(full["carried_mbps"].mean(), rel=0.005)
    assert planned["backlog_kbit"].mean() / planned["carried_mbps"].mean() < 15
    assert planned["power.radiated_w"].mean() < full["power.radiated_w"].mean() / 100
    assert not loop.decisions["power"].metrics["infeasible"]


@pytest.mark.slow
def test_indoors_it_saves_power_and_keeps_the_edge_that_rates_alone_give_up():
    keys = {"warmup": 1.5, "duration": 3, "scheduler.policy": "first_fit", "emulated.indoor_share": 0.8}
    full, planned, bare = (
        {
            name: np.mean(values)
            for name, values in over_seeds(keys | {"power.enabled": True} | more, (201, 202)).items()
        }
        for more in ({"power.method": "full_power"}, {}, RATES_ALONE)
    )
    assert planned["carried_mbps"] == pytest.approx(full["carried_mbps"], rel=0.005)
    assert planned["rb_power_w"] < 0.75 * full["rb_power_w"]
    assert planned["sinr_p5_db"] > full["sinr_p5_db"] - 2 > bare["sinr_p5_db"] + 2
    assert planned["delay_p99_ms"] < 1.6 * full["delay_p99_ms"] < bare["delay_p99_ms"]


@pytest.mark.parametrize("method", ["fixed_point", "gp", "equal_share"])
def test_no_station_goes_further_below_its_nominal_power_than_it_may(method):
    keys = {"power.method": method, "power.max_reduction_db": 13, "power.period_ttis": 100, "emulated.sites": 1}
    loop = Loop({"power.enabled": True, "emulated.load_mbps": 0.5, "emulated.ues_per_cell": 4, **keys})
    loop.run(100)
    assert loop.decisions["power"].arrays["power_levels"].min() == pytest.approx(10**-1.3, rel=1e-3)
    assert not loop.decisions["power"].metrics["infeasible"]


def test_near_capacity_handovers_halve_the_power():
    _, searched = settled({"emulated.load_mbps": 8})
    _, at_home = settled({"emulated.load_mbps": 8, "power.association": "home"})
    assert searched["power.away_ues"].sum() == searched["power.guest_ues"].sum() > 0
    assert searched["power.radiated_w"].mean() < at_home["power.radiated_w"].mean() / 2
    assert searched["carried_mbps"].mean() == pytest.approx(searched["offered_mbps"].mean(), rel=0.005)


@pytest.mark.parametrize("load_mbps", [12, 30])
@pytest.mark.slow
def test_stations_at_fault_are_counted_and_carry_what_full_power_does(load_mbps):
    loop, planned = settled({"emulated.load_mbps": load_mbps})
    _, full = settled({"emulated.load_mbps": load_mbps, "power.method": "full_power"})
    decision = loop.decisions["power"]
    assert decision.metrics["stations_at_fault"] == (decision.arrays["power_levels"] == 1).sum() > 0
    assert decision.metrics["users_at_fault"] > 0
    assert planned["carried_mbps"].mean() >= 0.99 * full["carried_mbps"].mean()


def test_cells_that_never_reported_keep_full_power_and_get_no_guests():
    loop, _ = settled({"emulated.load_mbps": 8, "power.method": "full_power"})
    planner = Loop({"power.enabled": True, "emulated.agents": 1}).controllers["power"]
    arrays = {name: loop.observe(name) for name in OBSERVATIONS}
    for array in arrays.values():
        array[:3] = 0
    plan = planner.decide(Observation(5, 3000, 50, [], arrays, math.inf)).arrays
    assert plan["power_levels"][:3].tolist() == [1, 1, 1]
    assert plan["power_serving"][3:].min() >= 3


def test_a_rate_follows_a_clear_rise_at_once_and_a_fall_slowly():
    rates, present = OfferedRates(1, 1, smoothing_s=1, slot_s=0.001), np.array([True])
    counts = np.cumsum([1000] * 20 + [5000, 0])
    estimates = [rates.update(1000 * (n + 1), np.array([[bits]]), present)[0, 0] for n, bits in enumerate(counts)]
    assert estimates[-3:] == pytest.approx([1000, 5000, 5000 / math.e])


def test_the_split_band_of_ffr_is_refused():
    with pytest.raises(InputError, match="ffr splits it"):
        load_config(None, ["power.enabled=true", "scheduler.policy=ffr"])


@pytest.mark.slow
def test_a_run_with_handovers_stores_the_same_figures_with_one_agent_or_three(tmp_path):
    keys = {"clock": "lockstep", "duration": "1s", "emulated.load_mbps": 8, "power.enabled": True, **RATES_ALONE}
    stored = []
    for agents in (1, 3):
        folder = tmp_path / str(agents)
        summary = finished_run(folder, keys | {"power.period_ttis": 200, "emulated.agents": agents})
        assert summary["controllers"]["power"]["radio"]["guest_ues"] > 0
        assert summary["controllers"]["power"]["fallbacks"] == summary["mask_violations"] == 0
        stored.append([summary["carried_mbps"], *rows(folder, "SELECT cell, tti, figures FROM measures ORDER BY 1, 2")])
    assert stored[0] == stored[1]
