import math

import numpy as np
import pytest

from ranloop.orchestrator.controllers.interface import Observation
from tests.loops import Loop

CELL = {"emulated.sites": 1, "emulated.sectors": 1, "emulated.site_distance_m": 4000, "scheduler.policy": "first_fit"}
SLICES = "[{name: a, ues: 1, share: 0.7}, {name: b, ues: 2, share: 0.3}]"


def settled(keys):
    loop = Loop(CELL | keys)
    loop.run(300)
    return loop.run(1500)


def test_each_weight_policy_is_best_at_what_it_is_for():
    full = {"emulated.ues_per_cell": 8, "emulated.load_mbps": 200}
    greedy, fair = (
        settled(full | {"scheduler.weights": name})["ue_carried_bits"] for name in ("max_cqi", "proportional_fair")
    )
    assert greedy.sum() > fair.sum() and np.log1p(fair).sum() > np.log1p(greedy).sum()

    over = {"emulated.ues_per_cell": 8, "emulated.load_mbps": 30}
    greedy, even = (
        settled(over | {"scheduler.weights": name})["ue_carried_bits"] for name in ("max_cqi", "max_weight")
    )
    assert even.min() > greedy.min()


def test_a_slice_keeps_its_share_while_the_other_is_flooded():
    used_rbs = settled({"emulated.ues_per_cell": 3, "emulated.load_mbps": 300, "slices": SLICES})["ue_used_rbs"][0]
    assert used_rbs[0] / used_rbs.sum() == pytest.approx(0.7, abs=0.005)


def test_a_ue_keeps_its_slice_when_another_leaves_and_a_new_one_takes_the_free_place():
    controller = Loop(CELL | {"emulated.ues_per_cell": 3, "slices": SLICES}).controllers["slices"]
    for rntis, slices in (([7, 8, 9, 5], [0, 1, 1, -1]), ([8, 9, 0, 0], [1, 1, -1, -1]), ([8, 9, 4, 0], [1, 1, 0, -1])):
        observation = Observation(0, 100, 50, [np.zeros((1, 2, 1))], {"ue_rnti": np.array([rntis])}, math.inf)
        assert controller.decide(observation).arrays["ue_slice"].tolist() == [slices]
