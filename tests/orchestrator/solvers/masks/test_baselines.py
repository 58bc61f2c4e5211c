import numpy as np
import pytest
from hypothesis import given

from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.masks.baselines import first_fit, greedy, random_placement
from ranloop.orchestrator.solvers.masks.problem import MaskProblem
from ranloop.orchestrator.solvers.masks.reuse import ffr_masks, reuse_masks
from tests.orchestrator.solvers.masks.references import cost_of, hexagons, problems


@given(problems())
def test_first_fit_overlaps_most_and_all_meet_the_requests(problem):
    worst = (problem.interference * np.minimum.outer(problem.requests, problem.requests)).sum()
    assert cost_of(problem.interference, first_fit(problem)) == pytest.approx(worst)
    for masks in (first_fit(problem), greedy(problem), random_placement(problem, np.random.default_rng(0))):
        assert (masks.sum(axis=1) == problem.requests).all()


def test_random_masks_overlap_by_the_product_of_their_shares():
    problem, rng = MaskProblem(np.ones((2, 2)), np.array([20, 30]), 50), np.random.default_rng(0)
    overlaps = [random_placement(problem, rng).all(axis=0).sum() for _ in range(500)]
    assert np.mean(overlaps) == pytest.approx(20 * 30 / 50, abs=0.3)


def test_reuse_3_gives_sectors_that_face_the_same_way_the_same_third():
    masks = reuse_masks(hexagons(183), 50, 3)
    assert (masks.reshape(-1, 3, 50) == masks[:3]).all()
    assert (masks[:3].sum(axis=0) == 1).all()


@pytest.mark.parametrize("factor", [7, 9])
def test_larger_factors_split_the_band_evenly_and_keep_the_nearest_cells_apart(factor):
    matrix = hexagons(57)
    masks = reuse_masks(matrix, 50, factor)
    assert (np.unique(masks, axis=0).sum(axis=0) == 1).all()
    assert set(masks.sum(axis=1)) == {50 // factor, 50 // factor + 1}
    assert not (masks & masks[(matrix + matrix.T).argmax(axis=1)]).any()


def test_ffr_shares_half_the_band_and_reuses_the_rest_in_whole_groups():
    masks, edge = ffr_masks(hexagons(21), 50, group_rbs=3)
    assert (masks & ~edge == (np.arange(50) < 27)).all()
    assert (edge[:3].sum(axis=0) == (np.arange(50) >= 27)).all()
    assert (edge == edge[:, np.arange(50) // 3 * 3]).all()


def test_a_band_too_narrow_for_the_factor_is_refused():
    with pytest.raises(InputError, match="6 RBs cannot be split 7 ways"):
        reuse_masks(hexagons(21), 6, 7)
