import math

import numpy as np
import pytest

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.population import populate
from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.controllers.policies import mask_controller
from ranloop.orchestrator.testbed import Testbed


def decided(*overrides, request_rbs=10):
    testbed = Testbed(load_config(None, ["scheduler.sizing=request", *overrides]))
    controller = mask_controller(testbed)
    controller.prepare()
    window = np.full((100, 2, len(testbed.stations)), request_rbs)
    return testbed, controller.decide(Observation(0, 100, testbed.config.radio.rbs, [window], {}, math.inf))


def overlap(testbed, decision):
    masks = decision.arrays["masks"].astype(float)
    return (testbed.interference * (masks @ masks.T)).sum()


@pytest.mark.parametrize("method", ["live", "ilp", "brute_pricing", "solver_pricing", "qubo"])
def test_every_method_in_the_config_comes_close_to_exact_and_beats_random(method):
    exact, scattered = overlap(*decided("scheduler.method=exact")), overlap(*decided("scheduler.policy=random"))
    testbed, decision = decided(f"scheduler.method={method}")
    assert (decision.arrays["masks"].sum(axis=1) == 12).all()
    assert decision.metrics["cost"] == pytest.approx(overlap(testbed, decision))
    assert exact - 1e-9 <= decision.metrics["cost"] <= 1.1 * exact < scattered / 3


@pytest.mark.parametrize("policy", ["coordinated", "random", "reuse", "ffr", "local"])
def test_masks_in_groups_never_split_one_not_even_the_short_last(policy):
    _, decision = decided(f"scheduler.policy={policy}", "scheduler.groups=true", request_rbs=14)
    masks = decision.arrays["masks"]
    assert np.array_equal(masks, masks[:, ::3].repeat(3, axis=1)[:, :50])


@pytest.mark.parametrize("factor", [3, 7, 9])
def test_reuse_gives_each_cell_its_part_of_the_band(factor):
    _, decision = decided("scheduler.policy=reuse", f"scheduler.reuse_factor={factor}", "emulated.sites=7")
    assert np.array_equal(np.unique(decision.arrays["masks"], axis=0).sum(axis=0), np.ones(50))
    assert set(decision.arrays["masks"].sum(axis=1)) == {50 // factor, 50 // factor + 1}


def test_clusters_from_the_config_are_kept_apart_within_themselves():
    _, decision = decided("scheduler.clusters=[[0, 4, cell-8], [1, 2]]", "scheduler.placement=false")
    masks = decision.arrays["masks"]
    assert masks[[0, 4, 8]].sum(axis=0).max() == masks[[1, 2]].sum(axis=0).max() == 1


@pytest.mark.parametrize(("clusters", "words"), [("[[0, 9]]", "no cell '9'"), ("[[1], [cell-1]]", "twice")])
def test_a_wrong_cluster_is_named(clusters, words):
    with pytest.raises(InputError, match=words):
        load_config(None, [f"scheduler.clusters={clusters}"])


def test_a_matrix_in_the_config_replaces_the_geometry():
    _, decision = decided("emulated.sites=1", "scheduler.interference=[[0,0,1],[0,0,1],[1,1,0]]", request_rbs=20)
    masks = decision.arrays["masks"]
    assert not (masks[2] & (masks[0] | masks[1])).any()


def test_under_ffr_the_worst_placed_ues_are_served_in_the_edge_part_alone(tmp_path):
    testbed, decision = decided("scheduler.policy=ffr", "emulated.agents=1", "emulated.ues_per_cell=8")
    (tmp_path / "air").touch()
    setup = testbed.radio_setup(testbed.specs[0], str(tmp_path / "air"))
    radio = open_emulated(setup, lockstep=True)
    radio.apply(1, decision.arrays)
    upper, lower = set(), set()
    for tti in range(500):
        radio.step(tti)
        grants, counts, _ = radio._mac.grants(tti)
        for grant in grants[0, : counts[0]]:
            (upper if grant["first_rb"] >= 25 else lower).add(int(grant["ue"]))
    population = populate(setup)
    order = np.argsort(population.signal[0] / (1 + population.interference[0].sum(axis=1)))
    assert (upper, lower) == (set(order[:2]), set(order[2:]))


def test_range_expansion_hands_small_cells_ues_that_hear_a_macro_cell_better():
    def weakest_lead_db(expansion_db):
        keys = ["radio.preset=5g", "emulated.sites=1", f"emulated.small_cells.range_expansion_db={expansion_db}"]
        testbed = Testbed(load_config(None, keys))
        assert (testbed.config.radio.rbs, len(testbed.stations)) == (250, 9)
        population = populate(testbed.radio_setup(testbed.specs[0], ""))
        return 10 * np.log10((population.signal / population.interference[:, :, 0])[3:].min())

    assert weakest_lead_db(0) >= 0
    assert -6 <= weakest_lead_db(6) < -4


def test_random_masks_report_the_rbs_that_moved():
    controller = mask_controller(Testbed(load_config(None, ["scheduler.policy=random"])))
    first, second = (
        controller.decide(Observation(period, 100, 50, [np.full((100, 2, 9), 10)], {}, math.inf)) for period in (0, 1)
    )
    assert first.metrics["churn_rbs"] == 0
    assert second.metrics["churn_rbs"] == (first.arrays["masks"] != second.arrays["masks"]).sum() / 2 > 0


def test_the_first_coordinated_masks_have_moved_nothing():
    assert decided()[1].metrics["churn_rbs"] == 0


@pytest.mark.parametrize("policy", ["coordinated", "random"])
def test_masks_in_groups_hold_their_demand_and_less_than_a_group_more(policy):
    keys = [f"scheduler.policy={policy}", "scheduler.groups=true", "scheduler.headroom=1"]
    for request_rbs in (29, 30, 31):
        masks = decided(*keys, request_rbs=request_rbs)[1].arrays["masks"]
        assert set(masks.sum(axis=1) - request_rbs) <= {0, 1, 2}


def test_the_local_rule_starts_each_run_where_the_cells_part_of_a_reuse_plan_does():
    parts = decided("scheduler.policy=reuse")[1].arrays["masks"]
    masks = decided("scheduler.policy=local", request_rbs=20)[1].arrays["masks"]
    for part, mask in zip(parts, masks, strict=True):
        assert np.array_equal(np.roll(mask, -part.argmax()), np.arange(50) < 24)


@pytest.mark.parametrize(
    ("keys", "sizing"),
    [([], "use"), (["scheduler.headroom=1.2"], "request"), (["scheduler.headroom=1.2", "scheduler.sizing=use"], "use")],
)
def test_a_config_with_the_keys_of_the_papers_rule_keeps_that_rule(keys, sizing):
    assert load_config(None, keys).scheduler.sizing == sizing


def test_under_tdd_a_mask_that_is_full_in_every_downlink_slot_grows_at_once():
    testbed = Testbed(load_config(None, ["scheduler.policy=local", "radio={standard: nr, tdd: DDDDU}", "radio.rbs=50"]))
    controller, window = mask_controller(testbed), np.full((100, 2, 9), 10)
    for period in range(20):
        controller.decide(Observation(period, 100, 50, [window], {}, math.inf))
    window[:, 0], window[:, 1], window[4::5, 1] = 50, 12, 0
    assert controller.decide(Observation(20, 100, 50, [window], {}, math.inf)).arrays["masks"].all()
