from itertools import product

import dimod
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.hw.annealers.calls import anneal
from ranloop.hw.annealers.digital import _anneal, choose_flip
from ranloop.hw.annealers.registry import make_sampler
from tests.qubos import dense_qubo, least_energy


@given(st.integers(1, 11), st.integers(0, 999), st.sampled_from(["SPIN", "BINARY"]), st.booleans())
def test_it_finds_the_optimum_of_small_problems_with_and_without_a_heavy_penalty(size, seed, vartype, penalised):
    bqm = dense_qubo(size, seed, vartype)
    if penalised:
        bqm.add_linear_equality_constraint([(variable, 1) for variable in bqm.variables], 50, -(size // 2))
    assert anneal(make_sampler("digital"), bqm, reads=20, seed=seed).energies[0] == pytest.approx(least_energy(bqm))


def test_it_finds_the_planted_state_of_a_large_sparse_problem():
    bqm = dimod.generators.frustrated_loop(nx.gnm_random_graph(150, 600, seed=1), 60, seed=1)
    planted = bqm.energy(dict.fromkeys(bqm.variables, 1))
    assert anneal(make_sampler("digital"), bqm, reads=30, seed=1).energies[0] == planted


def test_a_flip_is_chosen_as_by_trying_all_and_drawing_one_that_passed():
    costs, offset, temperature = np.array([0.2, 1.0, 2.0, 4.0, 500.0]), 0.1, 1.5
    passing = np.minimum(1, np.exp((offset - costs) / temperature))
    expected = np.zeros(6)  # the last is for no flip
    for passed in map(np.array, product([False, True], repeat=5)):
        expected += (
            np.where(passed, passing, 1 - passing).prod() * np.r_[passed / max(1, passed.sum()), not passed.any()]
        )
    state, room = np.array([1], np.uint64), np.empty(5, np.int64)
    chosen = [choose_flip(costs, offset, temperature, room, state) % 6 for _ in range(40_000)]
    assert np.bincount(chosen, minlength=6) / len(chosen) == pytest.approx(expected, abs=0.008)


def test_the_offset_lifts_a_frozen_search_out_of_a_local_minimum():
    # Two spins held together: (+, +) is a local minimum, (-, -) the optimum, and the barrier 1e9 temperatures high.
    pair = np.array([0.1, 0.1]), np.array([0, 1, 2]), np.array([1, 0]), np.array([-1.0, -1.0])
    for seed in range(20):
        assert list(_anneal(*pair, np.full(200, 1e-9), np.array([seed], np.uint64))) == [-1, -1]
