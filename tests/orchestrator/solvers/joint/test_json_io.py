import json
import math

import numpy as np
import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.solving import Solving
from tests.needs import ROOT, ranloop

CASES = ROOT / "tests/cases/joint.jsonl"
KNOWN = [json.loads(line) for line in CASES.read_text().splitlines()]


def solve(method, line):
    with Solving("joint", method) as solving:
        return solving.answer(solving.check(line))


@pytest.mark.slow
def test_the_command_gives_powers_that_reach_the_known_rates_within_each_stations_cap():
    done = ranloop("solve", "joint", CASES)
    assert done.returncode == 0, done.stderr
    for case, answer in zip(KNOWN, map(json.loads, done.stdout.splitlines()), strict=True):
        channel, powers_w = np.array(case["channel_re"]) + 1j * np.array(case["channel_im"]), answer["powers_w"]
        assert np.log2(1 + np.array(powers_w) / case["noise_w"]).sum() == pytest.approx(case["expected"]["rate"])
        stations_w = np.abs(np.linalg.pinv(channel[answer["users"]])) ** 2 @ powers_w
        assert stations_w.max() == pytest.approx(case["max_power_w"], rel=1e-9)


def test_answers_carry_the_papers_figures_of_merit():
    case = KNOWN[6]
    answer, best = solve("qubo:compacted", case), case["expected"]["rate"]
    assert (answer["subsets"], answer["variables"], answer["sampler"]) == (9880, 120, "neal")
    assert answer["subsets_kept"] == math.comb(len(answer["kept"]), 3)
    assert answer["kept_percent"] == 2.5 * len(answer["kept"])
    assert answer["loss_percent"] == pytest.approx(100 * (1 - answer["rate"] / best), abs=1e-5)
    assert solve("naive", case)["loss_percent"] == pytest.approx(100 * (1 - case["expected"]["naive_rate"] / best))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channel_im": [[0, 0, 0]]}, "4 rows and channel_im 1"),
        ({"channel_im": [[0, 0]] * 4}, r"channel_im\[0\] has 2 values"),
        ({"channel_im": [[0, math.inf, 0]] * 4}, "user 0 from station 1"),
        ({"channel_re": [], "channel_im": []}, "empty"),
        ({"served": 2.5}, "whole number"),
        ({"served": math.nan}, "whole number"),
        ({"keep": 2}, "keep is 2"),
        ({"reads": 0}, "reads is 0"),
    ],
)
def test_a_bad_line_says_what_to_fix(change, words):
    with pytest.raises(InputError, match=words):
        solve("qubo", KNOWN[0] | change)
