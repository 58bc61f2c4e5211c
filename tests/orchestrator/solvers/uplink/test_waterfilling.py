import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

from ranloop.base.errors import InputError
from ranloop.hw.radio.eesm import effective_sinr
from ranloop.hw.radio.pusch import mcs_table, standard_sizes
from ranloop.orchestrator.solvers.uplink.methods import full_band, waterfill
from ranloop.orchestrator.solvers.uplink.problem import BINDINGS, Terms
from tests.needs import ROOT, ranloop

CASES = ROOT / "tests/cases/uplink.jsonl"
seeded = settings(derandomize=True, deadline=None, max_examples=60)


def faded(seed, channels):
    rng = np.random.default_rng(seed)
    return 10 ** rng.uniform(0, 4.5) * rng.gamma(rng.choice([1, 32]), size=channels) / 4


def eesm(sinr, beta):
    return -beta * (np.logaddexp.reduce(-sinr / beta) - math.log(len(sinr)))


def lte_bits(sinr, table):
    effective = -table.beta * (np.logaddexp.reduce(-sinr / table.beta[:, None], axis=1) - math.log(len(sinr)))
    return max(table.bits[effective >= table.threshold, len(sinr)], default=0)


def every_grant(gains, contiguous):
    count = len(gains)
    if not contiguous:
        return [np.sort(gains)[::-1][:size] for size in range(1, count + 1)]
    return [gains[at : at + size] for size in (1, 2, 3, 4, 5, 6, 8, 9) for at in range(count - size + 1)]


@pytest.mark.slow
def test_the_command_matches_the_known_answers():
    done = ranloop("solve", "uplink", CASES)
    assert done.returncode == 0, done.stderr
    for line, printed in zip(CASES.read_text().splitlines(), done.stdout.splitlines(), strict=True):
        expected, answer = json.loads(line)["expected"], json.loads(printed)
        assert answer["powers_w"] == pytest.approx(expected["powers_w"], rel=1e-5, abs=1e-12)
        assert (answer["binding"], answer["outage"]) == (expected["binding"], expected["outage"])


@pytest.mark.parametrize("seed", range(8))
def test_a_general_optimiser_finds_no_more_efficient_profile(seed):
    gains, terms = faded(seed, 5), Terms(3.0, 0.01, 0.2)
    grants = waterfill(gains[None], terms)

    def rate(powers_w):
        return np.log2(1 + gains * powers_w).sum()

    def worth(powers_w):
        return rate(powers_w) if grants.outage[0] else rate(powers_w) / (0.01 + powers_w.sum()) / 100

    limits = [lambda p: 0.2 - p.sum()] + [lambda p: rate(p) - 3] * (not grants.outage[0])
    found = minimize(
        lambda p: -worth(p), np.full(5, 0.02), method="SLSQP", bounds=[(0, 0.2)] * 5, tol=1e-13,
        constraints=[{"type": "ineq", "fun": limit} for limit in limits],
    )  # fmt: skip
    assert worth(grants.powers_w[0]) == pytest.approx(-found.fun, rel=1e-5)
    assert grants.rate[0] == pytest.approx(rate(grants.powers_w[0]))


@seeded
@given(st.integers(0, 10**6), st.sampled_from([100, 300, 1000, 2500]), st.booleans())
def test_an_lte_grant_has_the_lowest_level_and_then_the_fewest_sub_channels(seed, bits, contiguous):
    gains, table = faded(seed, 9), mcs_table(9)
    grants = waterfill(gains[None], Terms(bits / 180, 0.01, 0.2, "lte", trim=True, contiguous=contiguous))
    unbound_w = waterfill(gains[None], Terms(0, 0.01, 0.2)).powers_w[0]
    base = unbound_w.max() + 1 / gains.max()

    feasible, most_bits = [], 0
    for run in every_grant(gains, contiguous):
        low, full = max(base, 1.01 / run.min()), (0.2 + (1 / run).sum()) / len(run)
        if run.min() * full >= 1.01:
            most_bits = max(most_bits, lte_bits(run * full - 1, table))
        for mcs in np.flatnonzero(table.bits[:, len(run)] >= bits):

            def spare(level, run=run, mcs=mcs):
                return eesm(run * level - 1, table.beta[mcs]) - table.threshold[mcs]

            if low <= full * (1 + 1e-12) and spare(full) >= 0:
                feasible.append((low if spare(low) >= 0 else brentq(spare, low, full, xtol=1e-15), len(run)))

    powers_w, used = grants.powers_w[0], np.flatnonzero(grants.powers_w[0])
    assert grants.outage[0] == (not feasible)
    assert round(grants.rate[0] * 180) == (lte_bits((gains * powers_w)[used], table) if len(used) else 0)
    if feasible:
        level, size = min(feasible)
        assert powers_w[used] + 1 / gains[used] == pytest.approx([level] * size, rel=1e-8)
        assert (BINDINGS[grants.binding[0]] == "rate") == (level > base)
    else:
        assert round(grants.rate[0] * 180) == most_bits


@seeded
@given(st.integers(0, 10**6))
def test_trimming_drops_the_weakest_sub_channels_that_the_rate_can_spare(seed):
    gains = faded(seed, 25)
    whole, trimmed = (waterfill(gains[None], Terms(4, 0.01, 0.2, trim=trim)) for trim in (False, True))
    order = np.argsort(-gains)
    kept = order[: np.searchsorted(np.cumsum(np.log2(1 + gains * whole.powers_w[0])[order]), 4 - 1e-9) + 1]
    assert trimmed.powers_w[0, kept] == pytest.approx(whole.powers_w[0, kept])
    assert not np.delete(trimmed.powers_w[0], kept).any()


wild = st.one_of(st.just(0.0), st.floats(-30, 30).map(lambda exponent: 10**exponent))


@settings(seeded, max_examples=300)
@given(
    st.lists(wild, min_size=1, max_size=30), st.one_of(wild, st.floats(0, 50)), wild, wild.filter(bool),
    st.sampled_from(["shannon", "lte"]), st.booleans(), st.booleans(),
)  # fmt: skip
@pytest.mark.slow
def test_any_problem_ends_within_its_power_and_owns_up_to_an_outage(gains, rate, circuit_w, most_w, model, trim, whole):
    terms = Terms(rate, circuit_w, most_w, model, trim, contiguous=whole)
    grants = waterfill(np.array([gains]), terms)
    powers_w, used = grants.powers_w[0], np.flatnonzero(grants.powers_w[0])
    assert powers_w.min() >= 0
    assert powers_w.sum() <= most_w * (1 + 1e-12)
    if terms.rate_model == "shannon":
        assert grants.rate[0] == pytest.approx(np.log1p(powers_w * gains).sum() / math.log(2), rel=1e-6, abs=1e-11)
        assert grants.outage[0] == (grants.rate[0] < rate)
    else:
        assert grants.outage[0] == (round(grants.rate[0] * 180) < terms.min_bits)
    if terms.contiguous and len(used):
        assert used[-1] - used[0] + 1 == len(used)
        assert standard_sizes(30)[len(used)]


def test_the_tables_are_the_standards():
    smooth = {2**a * 3**b * 5**c for a in range(7) for b in range(5) for c in range(3)}
    assert np.flatnonzero(standard_sizes(100)).tolist() == sorted(size for size in smooth if size <= 100)
    # The peak rates of a 20 MHz uplink with 16-QAM and 64-QAM, and the block that both MCS 10 and 11 carry.
    assert mcs_table(100).bits[[20, 28, 10, 11], 100].tolist() == [43816, 75376, 17568, 17568]


def test_eesm_is_the_papers_formula_and_survives_strong_blocks():
    sinr = np.array([[2.0, 0, 9, 4], [1e9, 1e9, 0, 0]])
    by_hand = -3 * math.log((math.exp(-2 / 3) + math.exp(-3) + math.exp(-4 / 3)) / 3)
    assert effective_sinr(sinr, np.array([3.0, 3.0])) == pytest.approx([by_hand, 1e9])


def test_a_margin_is_the_same_as_weaker_gains():
    gains = np.array([faded(seed, 25) for seed in range(30)])
    careful = full_band(gains, Terms(2, 0.01, 0.2, "lte", margin_db=10))
    assert careful.mcs.tolist() == full_band(gains / 10, Terms(2, 0.01, 0.2, "lte")).mcs.tolist()
    assert (careful.rate * 180).round().tolist() == [lte_bits(row * 0.2 / 250, mcs_table(25)) for row in gains]


@pytest.mark.parametrize(
    ("gains", "rate", "words"),
    [([1, -2], 1, r"gains\[1\] is -2"), ([math.nan], 1, "is nan"), ([], 1, "0 sub-channels"), ([1], -1, "min_rate")],
)
def test_a_bad_problem_is_refused_by_name(gains, rate, words):
    with pytest.raises(InputError, match=words):
        waterfill(np.array([gains]), Terms(rate, 0.01, 0.2))
