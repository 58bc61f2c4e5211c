import subprocess
import sys

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.errors import LateAnswerError
from ranloop.hw.annealers.fpga.scaling import quantise
from ranloop.hw.annealers.fpga.settings import FpgaSettings
from ranloop.hw.annealers.registry import make_sampler
from ranloop.hw.annealers.settings import SamplerSettings
from ranloop.hw.fpga.design import Design
from ranloop.orchestrator.bench.fpga import ground_energy, random_qubo
from ranloop.orchestrator.solvers.joint.choices import QuboSettings
from ranloop.orchestrator.solvers.joint.qubo import reduce_and_search
from ranloop.orchestrator.solvers.joint.scenes import random_problem
from ranloop.orchestrator.solvers.joint.search import exact


@pytest.fixture
def model():
    return make_sampler("fpga-model")


def test_the_enumeration_agrees_with_dimods():
    bqm = random_qubo(9, 1)
    assert ground_energy(bqm) == pytest.approx(dimod.ExactSolver().sample(bqm).first.energy)


def test_it_finds_the_ground_state_of_95_percent_of_qubos_of_20_variables(model):
    problems = [random_qubo(20, seed) for seed in range(40)]
    found = [model.sample(bqm, num_reads=10, seed=1).first.energy <= ground_energy(bqm) + 1e-9 for bqm in problems]
    assert np.mean(found) >= 0.95


def test_its_rate_loss_is_within_a_point_of_neals(model):
    def mean_share(sampler):
        problems, rng = [random_problem(40, seed) for seed in range(30)], np.random.default_rng(0)
        return np.mean(
            [reduce_and_search(p, sampler, QuboSettings(), rng).answer.rate / exact(p).rate for p in problems]
        )

    assert mean_share(model) >= mean_share(make_sampler("neal")) - 0.01


def test_its_reads_differ_enough_to_leave_the_compacted_formulation_as_many_users_as_neal_does(model):
    def mean_kept(sampler):
        settings, rng = QuboSettings("compacted"), np.random.default_rng(0)
        return np.mean([len(reduce_and_search(random_problem(40, s), sampler, settings, rng).kept) for s in range(10)])

    assert mean_kept(model) >= mean_kept(make_sampler("neal"))


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_labels_spins_offsets_and_units_are_those_of_the_problem(model, vartype, scale):
    bqm = dimod.BQM({"z": 1, ("a", 1): -2, 3: 0.5}, {("z", 3): -3, (("a", 1), 3): 1.25}, 7, vartype)
    bqm.scale(scale)
    got, known = model.sample(bqm, num_reads=4, seed=0), dimod.ExactSolver().sample(bqm)
    assert got.first.sample == known.first.sample
    assert got.first.energy == pytest.approx(known.first.energy, abs=0)
    assert got.info["sampler"] == "fpga-model (stand-in for an FPGA: software model)"


@given(st.lists(st.floats(-1e6, 1e6), min_size=25, max_size=25), st.integers(8, 16))
def test_weights_fit_and_no_energy_moves_by_more_than_the_reported_bound(numbers, bits):
    bqm = dimod.BQM(np.reshape(numbers, (5, 5)), "BINARY")
    problem, every = quantise(bqm, bits), dimod.ExactSolver().sample(bqm).record
    assert np.abs(problem.weights).max() < 2 ** (bits - 1)
    assert problem.weight_error <= 2.0 ** (1 - bits) * 1.01
    moved = np.abs(problem.energies(every.sample) * problem.unit - every.energy).max()
    assert moved <= problem.energy_error_bound + 1e-12 * np.abs(numbers).max()


def test_a_weight_that_rounds_to_nothing_is_reported_and_still_counts_in_the_energy():
    narrow = make_sampler("fpga-model", SamplerSettings(fpga=FpgaSettings(model=Design(weight_bits=8))))
    got = narrow.sample_qubo({(0, 0): -1000, (1, 1): -1000, (0, 1): 1}, seed=0)
    metrics = got.info["metrics"]
    assert got.first.energy == -1999
    assert (metrics["zeroed_weights"], metrics["energy_error"], metrics["weight_error"]) == (1, 1, 0.001)


def test_only_changed_weights_are_sent_and_the_answer_is_that_of_a_fresh_upload(model):
    bqm = random_qubo(100, 0)
    whole = model.sample(bqm, seed=1).info["metrics"]["upload_bytes"]
    bqm.set_quadratic(3, 77, 1.5)
    updated, fresh = model.sample(bqm, seed=1), make_sampler("fpga-model").sample(bqm, seed=1)
    assert whole > 100 * 101
    assert updated.info["metrics"]["upload_bytes"] == 16
    assert np.array_equal(updated.record, fresh.record)


def test_more_reads_than_the_board_holds_come_from_one_upload(model):
    got = model.sample(random_qubo(5, 0), num_reads=250, num_sweeps=100, seed=1)
    assert len(got) == 250
    assert got.info["metrics"]["upload_bytes"] == 46


def test_empty_and_flat_problems_have_answers(model):
    assert model.sample(dimod.BQM({}, {}, 2.0, "BINARY"), num_reads=2).record.energy.tolist() == [2, 2]
    assert model.sample(dimod.BQM({0: 0, 1: 0}, {}, 0, "SPIN")).first.energy == 0


def test_bad_problems_are_refused(model):
    with pytest.raises(InputError, match="129 variables, and the annealer holds 128"):
        calls.prepare(model, 129)
    with pytest.raises(InputError, match="NaN"):
        model.sample_qubo({(0, 1): np.nan})
    with pytest.raises(InputError, match="at least 1 read"):
        model.sample_qubo({(0, 1): 1}, num_reads=0)


def test_a_late_run_is_given_up_and_the_next_is_right(model):
    bqm = random_qubo(12, 0)
    with pytest.raises(LateAnswerError):
        model.sample(bqm, num_reads=100_000, num_sweeps=100_000, budget_s=0.05)
    assert model.sample(bqm, num_reads=10, seed=0).first.energy == pytest.approx(ground_energy(bqm))


@pytest.mark.slow
def test_the_driver_and_the_model_need_no_extra():
    program = (
        "import sys; sys.modules['amaranth'] = None\n"
        "import ranloop.hw.annealers.fpga.board\n"
        "from ranloop.hw.annealers.registry import make_sampler\n"
        "print(make_sampler('fpga-model').sample_qubo({(0, 1): -2}).first.energy)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "-2.0\n"
