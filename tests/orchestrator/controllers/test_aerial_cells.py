import math

import numpy as np

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.controllers.uav import AerialCells
from ranloop.orchestrator.testbed import Testbed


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
