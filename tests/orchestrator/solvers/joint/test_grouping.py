from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.solvers.joint.grouping import by_interference
from ranloop.orchestrator.testbed import Testbed


@given(st.integers(0, 2**32), st.integers(3, 14), st.integers(1, 8), st.booleans())
def test_each_grouping_has_as_many_separate_triplets_as_fit(seed, cells, rbs, silent):
    interference = np.random.default_rng(seed).random((cells, cells)) ** 4 * (1 - np.eye(cells)) * (not silent)
    groupings = by_interference(interference, rbs)
    assert len(groupings) == min(rbs, 6)
    for grouping in groupings:
        assert len(np.unique(grouping)) == np.size(grouping) == cells // 3 * 3
        assert all(triplet == sorted(triplet) for triplet in grouping)


def test_on_a_hexagonal_grid_three_rbs_put_every_cell_with_each_of_its_six_neighbours():
    testbed = Testbed(load_config(None, ["emulated.sites=7", "emulated.wrap_around=true"]))
    layout = testbed.layout
    distances_m = layout.distances_m(layout.homes(), layout.homes())
    neighbours = {pair for pair in combinations(range(21), 2) if distances_m[pair] < 2 * layout.radius_m}
    triplets = [triplet for grouping in by_interference(testbed.interference, 3) for triplet in grouping]
    assert len(neighbours) == 63
    assert {pair for triplet in triplets for pair in combinations(triplet, 2)} == neighbours
