"""The default Global Scheduler in closed loop. `ranloop bench control` has the whole comparison."""

import itertools
import math

import numpy as np
import pytest

from ranloop.orchestrator.bench.control import LAYOUTS, against_the_best, compare
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.coordinated import CoordinatedByUse
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.testbed import Testbed
from tests.loops import Loop

WRAPPED = LAYOUTS["21 cells"] | {"emulated.agents": 1}


@pytest.mark.slow
@pytest.mark.parametrize("keys", [WRAPPED, {"emulated.traffic": "on_off"}], ids=["21 cells", "bursts"])
def test_it_has_the_power_of_static_reuse_at_the_delay_of_an_open_band(keys):
    results = compare(map, keys | {"duration": 6}, ["coordinated", "first_fit", "reuse", "ffr"], range(11, 13))
    assert [row for row in against_the_best("", results) if not row.met] == []
    assert sum(results["coordinated"]["rb_power_w"]) < 0.6 * sum(results["first_fit"]["rb_power_w"])


def test_it_finds_the_good_equilibrium_after_running_on_an_open_band():
    loop = Loop(WRAPPED)
    assert loop.run(1500, decide=False)["used_rbs"].mean() > 30
    loop.run(2500)
    assert loop.run(500)["used_rbs"].mean() < 15


def test_it_opens_the_band_at_saturation():
    loop = Loop({"emulated.agents": 1, "emulated.load_mbps": 40})
    loop.run(2000)
    columns = loop.run(200)
    assert columns["used_rbs"].min() == 50 and columns["mask_rbs"].mean() > 45


def test_without_overflow_every_mask_has_a_clean_share_and_a_loaded_cell_gets_more():
    spot = "[{load_mbps: 15, waypoints: [[100, 0]], radius_m: 10}]"
    loop = Loop(
        {"emulated.agents": 1, "emulated.load_mbps": 1, "emulated.hot_spots": spot, "scheduler.overflow": False}
    )
    loop.run(1500)
    columns = loop.run(1000)
    assert list(loop.decisions["masks"].arrays) == ["masks"] and not columns["overflow_rbs"].any()
    hot = columns["offered_mbps"].argmax()
    assert np.median(columns["mask_rbs"]) == pytest.approx(16, abs=2) and columns["mask_rbs"][hot] > 25
    assert columns["carried_mbps"][hot] == pytest.approx(columns["offered_mbps"][hot], rel=0.05)


def every_tti(budget_s):
    """A controller for 9 cells, and a function that gives it one TTI in which each cell used so many RBs."""
    controller = CoordinatedByUse(Testbed(load_config(None, ["scheduler.period_ttis=1"])))
    controller.prepare()
    ttis = itertools.count(1)

    def decide(used_rbs):
        tti = next(ttis)
        return controller.decide(Observation(tti - 1, tti, 50, [np.full((1, 2, 9), used_rbs, "<u2")], {}, budget_s))

    return decide


def test_while_the_sizes_stay_the_plan_stands_for_20_ms_and_new_sizes_are_planned_at_once():
    decide = every_tti(math.inf)
    plans = [decide(4).arrays for _ in range(21)]
    assert all(plan is plans[0] for plan in plans[:20]) and plans[20] is not plans[0]
    assert set(plans[0]["masks"].sum(axis=1)) == {6}
    assert decide(50).arrays["masks"].sum(axis=1).min() > 6


def test_a_short_period_without_time_for_overflow_leaves_it_to_the_next_and_never_to_a_later_one():
    decide = every_tti(0)
    plans = [decide(used_rbs).arrays for used_rbs in (2, 6, 10, 14, 18, 22)]
    assert plans[0] == {} and plans[2] is plans[1] and plans[4] is plans[3]
    sizes = [plan["masks"].sum(axis=1).min() for plan in plans[1::2]]
    assert 3 <= sizes[0] < sizes[1] < sizes[2]
