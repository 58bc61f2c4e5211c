import math

import numpy as np
import pytest

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.controllers.uav import AerialCells
from ranloop.orchestrator.testbed import Testbed
from tests.loops import Loop
from tests.needs import ROOT


def test_a_uav_whose_closing_report_is_missing_stays_where_it_was():
    controller = AerialCells(Testbed(load_config(None, ["uav.enabled=true", "uav.uavs=2", "uav.users=2"])))
    controller.prepare()
    places_m, users_m = np.zeros((9, 2)), np.zeros((9, 2, 2))
    places_m[:2] = users_m[:] = [[900, 0], [-300, 0]]

    def decide(**arrays):
        return controller.decide(Observation(0, 100, 50, [np.ones((99, 2, 9))], arrays, math.inf))

    whole = decide(uav_place_m=places_m, uav_users_m=users_m)
    places_m[0] = users_m[0] = 0
    assert decide(uav_place_m=places_m, uav_users_m=users_m).metrics == whole.metrics
    assert decide().arrays == {}


def test_on_the_shipped_config_a_plan_beats_none_and_matches_users_better_than_kmeans():
    gains, poorly_matched = [], []
    for seed, method in ((201, "exact"), (202, "exact"), (203, "exact"), (203, "kmeans")):
        keys = {"seed": seed, "uav.method": method, "uav.period_ttis": 20, "emulated.ues_per_cell": 1}
        loop = Loop(keys | {"scheduler.policy": "first_fit"}, ROOT / "configs/uav.yaml")
        unplanned, planned = (np.nansum(loop.run(20, decide)["uav.rate"]) for decide in (True, False))
        metrics = loop.decisions["uav"].metrics
        assert planned == pytest.approx(metrics["sum_rate"], rel=1e-6)
        gains.append(planned / unplanned)
        poorly_matched.append(metrics["poorly_matched"])
    assert min(gains[:3]) > 1.02
    assert max(poorly_matched[:3]) == 0 < poorly_matched[3]


def test_a_uav_flies_at_its_speed_with_half_millisecond_slots():
    keys = {
        "radio": "{standard: nr, rbs: 24, scs_khz: 30, tdd: DDDSU}",
        "emulated.sites": 1,
        "emulated.ues_per_cell": 1,
    }
    loop = Loop(keys | {"uav.enabled": True, "uav.waypoints": "[[[0, 0], [900, 0]]]", "uav.speed_kmh": 360})
    loop.run(201, decide=False)
    assert loop.observe("uav_place_m")[0] == pytest.approx([10, 0])
