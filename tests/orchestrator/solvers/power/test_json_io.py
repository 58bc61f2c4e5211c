import json
import math

import msgspec
import numpy as np
import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.kind import SolveOptions
from ranloop.orchestrator.solvers.power.json_io import KIND, PowerLine
from tests.needs import ROOT, ranloop
from tests.orchestrator.solvers.power.references import assert_meets_every_rate

CASES = ROOT / "tests/cases/power.jsonl"
LINES = [json.loads(line) for line in CASES.read_text().splitlines()]
SMALL = {"gains": [[1, 0.1], [0.1, 1]], "rates_bps": [1, 1], "rbs": 2, "rb_hz": 1, "noise_w": 1, "max_rb_power_w": 10}


def answer(line, method="search"):
    return KIND.start(SolveOptions(method, None, 60, 0))(msgspec.convert(line, PowerLine))


@pytest.mark.slow
def test_the_command_meets_every_rate_of_the_known_cases_with_less_power_or_proves_that_none_does():
    done = ranloop("solve", "power", CASES)
    assert done.returncode == 0, done.stderr
    for line, got in zip(LINES, map(json.loads, done.stdout.splitlines()), strict=True):
        problem, whole = msgspec.convert(line, PowerLine).problem(), got["whole_rbs"]
        assert_meets_every_rate(problem, got["serving"], got["rb_power_w"], got["shares"])
        assert_meets_every_rate(problem, whole["serving"], whole["rb_power_w"], np.array(whole["rbs"]) / line["rbs"])
        ratio = sum(got["rb_power_w"]) / sum(line["expected"]["strongest_gain_rb_power_w"])
        assert ratio < (1 + 1e-11 if got["optimal"] else 1 - 1e-6)


@pytest.mark.parametrize("line", LINES, ids=lambda line: str(len(line["gains"])))
def test_a_given_association_is_kept_and_has_the_expected_powers(line):
    serving = np.argmax(line["gains"], axis=1).tolist()
    for got in (answer(line | {"serving": serving}), answer(line, "strongest_gain")):
        assert got["serving"] == serving
        assert got["rb_power_w"] == pytest.approx(line["expected"]["strongest_gain_rb_power_w"], rel=1e-10, abs=0)


@pytest.mark.parametrize("method", KIND.methods)
def test_every_method_serves_a_small_problem_and_names_who_makes_one_infeasible(method):
    got = answer(SMALL | {"pieces": 20}, method)
    assert got["rb_power_w"] == pytest.approx([1 / (1 / (math.sqrt(2) - 1) - 0.1)] * 2, rel=0.01)
    assert answer(SMALL | {"rates_bps": [0, 0]}, method)["rb_power_w"] == [0, 0]

    got = answer(SMALL | {"rates_bps": [0.1, 50]}, method)
    assert (got["feasible"], got["rb_power_w"], got["stations_at_fault"], got["users_at_fault"]) == (
        False,
        None,
        [1],
        [1],
    )
    assert "station 1 needs" in got["reason"]
    assert "without user 1;" in got["reason"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gains": []}, "gains is empty"),
        ({"gains": [[], []]}, "gains is empty"),
        ({"gains": [[1, 1], [1]]}, r"gains\[1\] has 1 values"),
        ({"gains": [[1, 1], [-90, 1]]}, r"gains\[1\]\[0\] is -90; give a linear gain"),
        ({"rates_bps": [1, math.nan]}, r"rates_bps\[1\] is nan"),
        ({"rates_bps": [1]}, "rates_bps has 1 values for 2 rows"),
        ({"rbs": 2.5}, "rbs has a fraction"),
        ({"noise_w": 0}, "noise_w is 0"),
        ({"max_rb_power_w": [1, 1, 1]}, "max_rb_power_w has 3 values for 2 stations"),
        ({"serving": [0, 2]}, r"serving\[1\] is 2"),
        ({"serving": [0]}, "serving has 1 values"),
        ({"top_sinr": 100}, "give pieces too"),
    ],
)
def test_a_bad_value_is_named(change, words):
    with pytest.raises(InputError, match=words):
        answer(SMALL | change)


def test_a_given_association_proves_nothing_about_the_others():
    worse, best = (
        answer(SMALL | {"rates_bps": [0.1, 0.1], "serving": [1, 0]}),
        answer(SMALL | {"rates_bps": [0.1, 0.1]}),
    )
    assert worse["total_rb_power_w"] > best["total_rb_power_w"]
    assert (worse["optimal"], best["optimal"]) == (False, True)

    stuck = answer(SMALL | {"rates_bps": [2, 2], "serving": [1, 0]})
    assert (stuck["feasible"], stuck["proven"]) == (False, False)
    assert answer(SMALL | {"rates_bps": [2, 2]})["feasible"]


def one_station(rates_bps, rbs):
    """At its cap an RB carries 1 bit a second, so a rate is also the RBs that it needs."""
    return SMALL | {"gains": [[1]] * len(rates_bps), "rates_bps": rates_bps, "rbs": rbs, "max_rb_power_w": 1}


def test_under_equal_shares_the_neediest_user_sets_the_load_and_the_others_fit_without_those_at_fault():
    rates_bps = [0.9] * 8 + [1.9, 9]
    got = answer(one_station(rates_bps, 10), "equal_share")
    assert got["users_at_fault"] == [8, 9]
    assert "needs 9 times" in got["reason"]
    assert not answer(one_station(rates_bps[:9], 10), "equal_share")["feasible"]
    assert answer(one_station(rates_bps[:8], 10), "equal_share")["feasible"]


def test_in_whole_rbs_each_user_counts_rounded_up_and_the_others_fit_without_those_at_fault():
    whole = answer(one_station([1.1] * 10, 12))["whole_rbs"]
    assert whole["users_at_fault"] == [6, 7, 8, 9]
    assert f"needs {20 / 12:.4g} times" in whole["reason"]
    assert [answer(one_station([1.1] * users, 12))["whole_rbs"]["feasible"] for users in (6, 7)] == [True, False]


def test_the_papers_rounding_counts_its_margins_in_an_overload():
    whole = answer(one_station([5, 5], 12) | {"rounding": "paper"})["whole_rbs"]
    assert whole["users_at_fault"] == [1]
    assert f"needs {10 * 1.05 / (0.84 * 12):.4g} times" in whole["reason"]
