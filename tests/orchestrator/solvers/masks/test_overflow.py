import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ranloop.orchestrator.solvers.masks.overflow import OverflowPlanner, Usage

HALVES = np.array([np.arange(20) < 10, np.arange(20) >= 10])


def plan(used_rbs, request_rbs, coupling=0.2):
    planner = OverflowPlanner(coupling * (1 - np.eye(2)), 20, 40, 2000)
    busy = (np.arange(20) < np.array(used_rbs)[:, None]).astype(float)
    return planner.plan(HALVES, Usage(busy, np.array(request_rbs, float)))


def test_beside_an_idle_neighbour_each_rb_opens_as_soon_as_the_request_needs_it():
    assert sorted(plan([10, 0], [30, 0])[0, 10:]) == list(range(11, 21))


def test_the_rbs_that_a_neighbour_leaves_unused_open_long_before_those_that_it_uses():
    opens_at = plan([10, 4], [30, 4])[0]
    assert sorted(opens_at[14:]) == list(range(11, 17)) and opens_at[10:14].min() > 100


def test_a_cell_yields_to_a_neighbour_with_a_long_queue_until_both_are_saturated():
    short, long = (plan([10, 10], [30, request])[0, 10:].min() for request in (10, 500))
    assert long > 5 * short
    assert plan([10, 10], [20_000, 20_000]).max() < 1000


@given(st.integers(0, 2**32), st.integers(1, 25), st.integers(6, 60), st.integers(1, 4), st.booleans())
def test_every_rb_outside_a_mask_can_open_in_whole_groups_and_a_run_stays_one(seed, cells, rbs, group, contiguous):
    rng = np.random.default_rng(seed)
    groups = -(-rbs // group)
    ends = np.sort(rng.integers(groups, size=(2, cells, 1)), axis=0)
    held = (np.arange(groups) >= ends[0]) & (np.arange(groups) <= ends[1])
    masks = (held if contiguous else rng.permuted(held, axis=1)).repeat(group, axis=1)[:, :rbs]
    interference = rng.lognormal(-3, 4, (cells, cells)) * (rng.random((cells, cells)) < 0.7)
    planner = OverflowPlanner(interference, rbs, 100, 5000, group_rbs=group, contiguous=contiguous)
    for _ in range(2):
        opens_at = planner.plan(masks, Usage(-np.sort(-rng.random((cells, rbs))), 65_535 * rng.random(cells) ** 8))
    assert np.array_equal(opens_at == 0, masks) and 0 <= opens_at.min() <= opens_at.max() < 65_535
    assert np.array_equal(opens_at, opens_at[:, ::group].repeat(group, axis=1)[:, :rbs])
    for row in opens_at:
        for request in set(row) - {0}:
            assert (row < request).sum() < request, "no RB opens while the others would do"
            assert not contiguous or np.diff(np.flatnonzero(row <= request)).max(initial=1) == 1
