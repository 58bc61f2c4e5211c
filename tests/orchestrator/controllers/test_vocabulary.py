"""The observations and plans that are the same on every radio."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop import Capabilities, Decision, Observation
from ranloop.agents.protocol.arrays import pack, unpack
from ranloop.agents.protocol.vocabulary import DERIVED
from ranloop.orchestrator.control.attempt import attempt, fitted
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.window import Entry, Period, gather
from ranloop.orchestrator.controllers.period_figures import PeriodFigures
from ranloop.orchestrator.controllers.plan_checks import PlanChecks
from ranloop.orchestrator.radios.group import AgentSpec

STATION = SimpleNamespace(name="a", power=SimpleNamespace(base_w=100.0, per_rb_w=2.0))
RBS = 12


def period_after(*totals):
    """The figures of the last of some periods of 10 slots of 0.5 ms, each given as (TTIs, {RNTI: bytes})."""
    figures = PeriodFigures(list(DERIVED), 10, 0.0005, [STATION])
    for ttis, ues in totals:
        arrays = {"total_ttis": ttis, "total_carried_bytes": sum(ues.values()), "total_backlog_bytes": 500 * ttis}
        arrays |= {"total_power_rbs": 3.0 * ttis, "ue_rnti": [*ues], "ue_total_carried_bytes": [*ues.values()]}
        arrays = {name: np.array([value]) for name, value in arrays.items()}
        figures.add_to(arrays)
    return {name: arrays[name][0].tolist() for name in DERIVED}


def test_figures_cover_the_period_that_just_ended():
    assert period_after((10, {7: 50, 8: 0}), (20, {7: 1050, 8: 250})) == {
        "carried_mbps": pytest.approx(1250 * 8 / 0.005 / 1e6),
        "queue_delay_ms": pytest.approx(500 / (1250 / 5)),
        "power_w": 106,
        "ue_carried_bytes": [1000, 250],
    }


@pytest.mark.parametrize(
    ("totals", "carried_bytes"),
    [
        ([(10, {7: 500, 8: 100}), (20, {8: 130, 9: 700})], [30, 700]),
        ([(10, {7: 500, 8: 100}), (20, {7: 40, 8: 700})], [40, 600]),
        ([(90, {7: 500, 8: 100}), (10, {7: 600, 8: 5})], [600, 5]),
        ([(10, {7: 100, 8: 0}), (0, {0: 0, -1: 0}), (30, {7: 500, 8: 60})], [200, 30]),
    ],
    ids=["a UE left and one came", "a UE came back", "the radio restarted", "a period was missed"],
)
def test_a_ue_is_credited_with_its_own_bytes_of_one_period(totals, carried_bytes):
    assert period_after(*totals)["ue_carried_bytes"] == carried_bytes


def test_a_cell_that_sent_nothing_has_zeros_and_one_that_carried_nothing_a_period_of_delay():
    assert period_after((10, {7: 100}), (0, {0: 0})) == dict.fromkeys(DERIVED, 0) | {"ue_carried_bytes": [0]}
    assert period_after((10, {7: 100}), (20, {7: 100}))["queue_delay_ms"] == 5


def test_ue_axes_are_padded_for_the_controller_and_cut_for_each_radio():
    radios = [Capabilities("x", 1, (), ("ue_weights",), False, ues=ues) for ues in (2, 4)]
    links = [Link(k, AgentSpec("x", can, slice(k, k + 1)), b"") for k, can in enumerate(radios)]
    parts = np.array([[7, 8]], np.int32), np.array([[70, 80, 90, 0]])
    entries = {link: Entry(b"", {"ue_rnti": pack(part)}, 9, 0) for link, part in zip(links, parts, strict=True)}
    rntis = gather(Period(0, 0, entries), links, "ue_rnti")
    assert rntis.tolist() == [[7, 8, 0, 0], [70, 80, 90, 0]]
    observation = Observation(0, 10, RBS, [np.zeros((1, 2, 1))] * 2, {"ue_rnti": rntis}, math.inf)
    shares = attempt(lambda _: Decision({"ue_weights": rntis / 10}), observation).shares
    sent = {name: unpack(array).tolist() for name, array in fitted(shares[0], radios[0]).items()}
    assert sent == {"ue_weights": [[0.7, 0.8]], "ue_rnti": [[7, 8]]}


def checks(**can):
    spec = AgentSpec("a", Capabilities("x", 1, (), ("masks",), False, **can), slice(0, 1))
    return PlanChecks(
        SimpleNamespace(stations=[STATION], specs=[spec], config=SimpleNamespace(radio=SimpleNamespace(rbs=RBS)))
    )


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"overflow": np.ones((1, RBS))}, "overflow without masks"),
        ({"masks": np.ones((1, RBS)), "overflow": np.full((1, RBS), -1)}, "whole numbers from 0"),
        ({"masks": np.ones((1, RBS)), "overflow": np.full((1, RBS), np.nan)}, "whole numbers from 0"),
        ({"ue_weights": [[1, 2, 3]]}, r"shape \(1, 3\), not \(1, 2\)"),
        ({"ue_weights": [[[1], [2]]]}, r"shape \(1, 2, 1\), not \(1, 2\)"),
        ({"ue_weights": [[1, np.nan]]}, "finite numbers from 0"),
        ({"ue_weights": [[1, 2], [3]]}, "no array"),
        ({"ue_max_mcs": [[1, 2.5]]}, "whole numbers"),
        ({"ue_slice": [[0, 2]], "slice_shares": [[0.5, 0.5]]}, "from -1 to 1"),
        ({"ue_slice": [[0, 1]], "slice_shares": [[0.5, 0.6]]}, "at most 1"),
    ],
)
def test_a_bad_plan_is_refused_with_the_cause(arrays, words):
    with pytest.raises(ValueError, match=words):
        checks().checked(arrays, Observation(0, 1, RBS, [], {"ue_rnti": np.ones((1, 2))}, math.inf))


@given(st.lists(st.booleans(), min_size=RBS, max_size=RBS), st.lists(st.integers(0, 4), min_size=RBS, max_size=RBS))
def test_a_contiguous_radio_gets_the_longest_run_whatever_overflow_opens(mask, overflow):
    arrays = {"masks": np.array([mask]), "overflow": np.array([overflow])}
    told = checks(contiguous=True, least_rbs=3).trim(arrays)
    (trimmed,), (thresholds,) = arrays.values()

    def runs(rbs):
        return [len(run) for run in "".join("x" if rb else " " for rb in rbs).split()]

    longest = max(runs(mask), default=0)
    assert runs(trimmed) == [longest] * (longest >= 3) and (trimmed <= mask).all()
    assert bool(told) == (trimmed.tolist() != mask)
    for request in range(5):
        assert len(runs(trimmed | ((thresholds > 0) & (thresholds <= request)))) <= 1
