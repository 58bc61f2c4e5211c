import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ranloop.orchestrator.controllers.sizing import RequestSizer

YES = np.array([True])


def demand():
    return RequestSizer(1, 50, headroom=1.2, floor_rbs=2, release_periods=10)


def closed_loop(arrivals_rbs):
    """Masks and backlogs of a fluid queue that gets this much work in each TTI of each period."""
    sizing, mask, backlog, masks, backlogs = demand(), 50, 0.0, [], []
    for arriving in arrivals_rbs:
        requests, used = [], []
        for _ in range(100):
            backlog += arriving
            requests.append(min(backlog, 50))
            used.append(min(backlog, mask))
            backlog -= used[-1]
        mask = sizing.grant(np.array([np.mean(requests)]), np.array([np.mean(used)]), YES)[0]
        masks.append(mask)
        backlogs.append(backlog)
    return np.array(masks), np.array(backlogs)


def test_a_steady_load_gets_its_headroom_and_a_steady_mask():
    assert set(closed_loop([10] * 30)[0]) == {12}


def test_an_idle_cell_keeps_the_floor_and_an_overloaded_one_the_band():
    assert closed_loop([0] * 3)[0][-1] == 2
    assert closed_loop([80] * 3)[0][-1] == 50


def test_a_step_is_met_in_one_period_and_settles_without_a_swing():
    masks, backlogs = closed_loop([3] * 10 + [20] * 60)
    assert masks[10] == 50
    assert not backlogs[11:].any()
    assert (np.diff(masks[11:]) <= 0).all()
    assert masks[-1] in (24, 25)


def test_repeated_bursts_find_the_mask_still_large():
    masks, backlogs = closed_loop([2, 2, 20] * 30)
    assert np.ptp(masks[30:]) <= 12
    assert backlogs[30::3].max() == 0


def test_a_cell_that_did_not_report_keeps_its_mask():
    sizing = demand()
    sizing.grant(np.array([10.0]), np.array([10.0]), YES)
    assert sizing.grant(np.zeros(1), np.zeros(1), ~YES).tolist() == [12]


@given(st.lists(st.floats(0, 50), min_size=1, max_size=30))
def test_a_mask_stays_between_the_floor_and_the_band(requests):
    sizing = demand()
    assert all(2 <= sizing.grant(np.array([rbs]), np.array([rbs / 2]), YES)[0] <= 50 for rbs in requests)
