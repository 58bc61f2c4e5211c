import json

import numpy as np
import pytest
from scipy import stats

from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.run import run_study
from ranloop.orchestrator.study.summary import doubts

SMALL = {
    "network": {"sites": 7, "measured_sites": 1},
    "snapshots": 3,
    "loads_mbps": [90, 3, 15],
    "maps": {"pixels": 20},
}


@pytest.fixture(scope="module")
def results():
    return run_study(StudyConfig(**SMALL))


def rows(table, policy, load_mbps):
    return [row for row in table if (row["policy"], row["load_mbps"]) == (policy, load_mbps)]


def test_results_are_plain_data(results):
    assert json.loads(json.dumps(results, allow_nan=False)) == results


def test_a_point_does_not_depend_on_what_else_is_asked_for(results):
    fewer = {"snapshots": 2, "loads_mbps": [15], "policies": ["coordinated"], "maps": None}
    alone = run_study(StudyConfig(**SMALL | fewer, coordinated={"clusters": [{"hexagons": 9}], "placement": [True]}))
    assert alone["samples"] == rows(results["samples"], "coordinated_9_placed", 15)[:2]


def test_more_coordination_needs_less_power(results):
    names = ["first_fit", "random", "coordinated_3", "coordinated_9", "coordinated_21_placed"]
    powers_w = [rows(results["points"], name, 15)[0]["rb_power_w"] for name in names]
    assert (np.diff(powers_w) < 0).all()


def test_a_saturated_cell_draws_the_power_of_its_whole_mask(results):
    for policy, rbs in [("first_fit", 50), ("coordinated_21_placed", 50), ("reuse_3", 50 / 3)]:
        (point,) = rows(results["points"], policy, 90)
        assert point["power_w"] == pytest.approx(279 + 15.08 * rbs)
        assert point["carried_mbps"] < point["offered_mbps"]


def test_ratios_are_paired_by_snapshot_and_have_students_interval(results):
    ours, reference = (rows(results["samples"], name, 15) for name in ("random", "coordinated_21_placed"))
    ratios = [a["rb_power_w"] / b["rb_power_w"] for a, b in zip(ours, reference, strict=True)]
    (point,) = rows(results["points"], "random", 15)
    interval = point["power_ratio"] + point["power_ratio_ci95"] * np.array([-1, 1])
    assert interval == pytest.approx(stats.ttest_1samp(ratios, 0).confidence_interval(0.95))


def test_the_peak_ratio_leaves_out_loads_that_are_not_carried():
    keys = {"policies": ["reuse", "first_fit"], "reuse_factors": [7], "loads_mbps": [15, 90]}
    results = run_study(StudyConfig(**SMALL | keys))
    carried, dropped = (rows(results["points"], "first_fit", load)[0]["power_ratio"] for load in (15, 90))
    first_fit = results["policies"][1]
    assert dropped > carried == first_fit["peak_power_ratio"]
    assert first_fit["highest_load_mbps"] == first_fit["peak_at_mbps"] == 15


def test_a_map_is_indexed_y_then_x_and_is_best_along_a_sectors_axis(results):
    axis_m, image = np.array(results["maps"]["axis_m"]), results["maps"]["sinr_db"]["first_fit"]
    middle, out = np.abs(axis_m).argmin(), np.abs(axis_m - 130).argmin()
    # Sectors point at 0°, 120° and 240°, and meet at 60°, 180° and 300°.
    assert image[middle][out] > image[middle][len(axis_m) - 1 - out] + 5
    assert image[0][0] is None


def test_states_that_do_not_converge_are_counted_and_told():
    limits = {"association": 1, "fewest": 2, "most": 2}
    results = run_study(StudyConfig(**SMALL | {"loads_mbps": [24]}, policies=["random"], iterations=limits))
    assert results["points"][0]["unconverged"] == 3
    assert "3 of 3 steady states did not converge" in doubts(results)[0]
