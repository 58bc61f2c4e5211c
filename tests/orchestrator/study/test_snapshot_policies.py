import numpy as np
import pytest

from ranloop.orchestrator.solvers.masks.baselines import first_fit, random_placement
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
from ranloop.orchestrator.solvers.masks.problem import MaskProblem
from ranloop.orchestrator.study.policies import Coordinated, FirstFit, Random, Static

USED = np.array([3, 10, 7, 1])
APART = ~np.eye(4, dtype=bool)


def counted(draw, ttis=6000):
    """[victim, source]: collisions counted RB by RB, over masks that are drawn anew each TTI."""
    sent = np.hstack([draw() for _ in range(ttis)]).astype(float)
    return sent @ sent.T / sent.sum(axis=1, keepdims=True)


def test_first_fit_collides_as_masks_that_start_at_rb_0_do():
    expected = counted(lambda: first_fit(MaskProblem(np.zeros((4, 4)), USED, 12)), 1)
    assert FirstFit(4, 12).collisions(USED[None] * 1.0)[0] == pytest.approx(expected)


def test_under_first_fit_an_idle_cell_would_meet_every_busy_one():
    assert FirstFit(3, 12).collisions(np.array([[0, 0.2, 0]]))[0, 0].tolist() == [0, 1, 0]


def test_random_collides_as_drawn_masks_do():
    rng, problem = np.random.default_rng(0), MaskProblem(np.zeros((4, 4)), USED, 12)
    expected = counted(lambda: random_placement(problem, rng))
    assert Random(4, 12).collisions(USED[None] * 1.0)[0][APART] == pytest.approx(expected[APART], abs=0.02)


def test_static_masks_collide_as_draws_within_them_do():
    rng = np.random.default_rng(0)
    masks = np.array([np.isin(np.arange(16), range(*ends)) for ends in [(0, 8), (4, 16), (0, 8), (12, 16)]])

    def draw():
        ranks = np.where(masks, rng.random(masks.shape), 2).argsort(axis=1).argsort(axis=1)
        return ranks < USED[:, None]

    found = Static(masks[None]).collisions(USED[None] * 1.0)[0]
    assert found[APART] == pytest.approx(counted(draw)[APART], abs=0.02)


@pytest.mark.parametrize("placement", [False, True])
def test_only_cells_that_are_coordinated_together_avoid_each_other(placement):
    used = np.array([[2.5, 3, 1.2, 4, 6]])
    planner = MaskPlanner(1 - np.eye(4), 12, clusters=[[0, 1], [2, 3]], placement=placement)
    found = Coordinated(5, 12, np.arange(4), planner, placement).collisions(used)[0]

    group = np.array([0, 0, 0, 0, 1] if placement else [0, 0, 1, 1, 2])
    expected = np.where(group[:, None] == group, 0, used / 12)
    others = ~np.eye(5, dtype=bool)
    assert found[others] == pytest.approx(expected[others])


def test_a_mask_that_is_not_full_disturbs_in_proportion():
    # Masks of 8 and 6 RBs in a band of 10 must share 4.
    policy = Coordinated(2, 10, np.arange(2), MaskPlanner(1 - np.eye(2), 10), True)
    found = policy.collisions(np.array([[7.5, 5.1]]))[0]
    assert (found[0, 1], found[1, 0]) == pytest.approx((4 / 8 * 5.1 / 6, 4 / 6 * 7.5 / 8))
