import dimod
import numpy as np
import pytest

from ranloop.base.errors import InputError
from ranloop.hw.annealers.calls import anneal, close, label, prepare, sample_constrained
from ranloop.hw.annealers.registry import make_sampler
from ranloop.hw.annealers.settings import DigitalSettings, MockQpuSettings, NealSettings, SamplerSettings
from tests.qubos import dense_qubo, least_energy

SMALL = MockQpuSettings(size=4)
NAMES = ["neal", "digital", "mock-qpu", "qpu", "hybrid"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_every_sampler_finds_the_optimum_at_any_scale_with_columns_in_the_models_order(sampler, name):
    annealer = sampler(name, mock_qpu=SMALL)
    prepare(annealer, 8)
    for size, vartype, scale in [(8, "BINARY", 1), (7, "SPIN", 1e-14), (3, "BINARY", 1e9), (1, "SPIN", 1)]:
        bqm = dense_qubo(size, size, vartype, scale)
        before = bqm.copy()
        result = anneal(annealer, bqm, reads=100, sweeps=100, seed=2**40, budget_s=30)
        assert result.energies[0] / scale == pytest.approx(least_energy(bqm) / scale)
        assert bqm.energies((result.samples, list(bqm.variables))) / scale == pytest.approx(result.energies / scale)
        assert (np.diff(result.energies) >= 0).all()
        assert all(type(value) is float and np.isfinite(value) for value in result.metrics.values())
        assert bqm == before


@pytest.mark.parametrize("name", NAMES)
def test_flat_and_empty_problems_are_answered_without_prepare(sampler, name):
    annealer = sampler(name, mock_qpu=SMALL)
    for size in (0, 6):
        result = anneal(annealer, dimod.BQM(np.zeros(size), np.zeros((size, size)), 2.5, "BINARY"), reads=3)
        assert result.samples.shape[1] == size
        assert set(result.energies) == {2.5}


@pytest.mark.parametrize("name", ["neal", "digital", "mock-qpu"])
def test_a_seed_decides_the_samples(sampler, name):
    annealer, bqm = sampler(name, mock_qpu=SMALL, digital=DigitalSettings(steps=5)), dense_qubo(20, vartype="SPIN")
    first, again, other = (anneal(annealer, bqm, reads=5, sweeps=2, seed=seed).samples for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", ["neal", "digital"])
def test_a_users_reads_come_first_and_a_spent_time_budget_leaves_one(name):
    annealer = make_sampler(name, SamplerSettings(neal=NealSettings(reads=7), digital=DigitalSettings(reads=7)))
    assert anneal(annealer, dense_qubo(5), reads=3).metrics["reads"] == 7
    assert anneal(annealer, dense_qubo(5), budget_s=0).metrics["reads"] == 1


def test_a_plain_dimod_sampler_is_given_nothing_that_it_does_not_take(recwarn):
    exact = dimod.ExactSolver()
    prepare(exact, 4)
    assert anneal(exact, dense_qubo(4), reads=3, sweeps=3, seed=1, budget_s=1).metrics["reads"] == 16
    close(exact)
    assert label(exact) == "ExactSolver"
    assert not recwarn


def test_stand_ins_say_so_in_their_labels(sampler):
    labels = []
    for name in NAMES:
        prepare(annealer := sampler(name, mock_qpu=SMALL), 2)
        labels.append(label(annealer))
    assert labels == [
        "neal",
        "digital",
        "mock-qpu (stand-in for a QPU)",
        "qpu Loopback_qpu graph 01abcd1234 (stand-in for a QPU)",
        "hybrid Loopback_bqm (stand-in for Leap's hybrid solver)",
    ]


@pytest.mark.parametrize("bias", [np.nan, np.inf])
def test_a_bias_that_is_no_number_is_refused(bias):
    with pytest.raises(InputError, match="NaN or infinite"):
        anneal(make_sampler("neal"), dimod.BQM({}, {(0, 1): bias}, 0, "BINARY"))


def test_only_hybrid_takes_constraints():
    with pytest.raises(InputError, match="choose hybrid"):
        prepare(make_sampler("neal"), 3, constrained=True)
    with pytest.raises(InputError, match="choose hybrid"):
        sample_constrained(make_sampler("digital"), dimod.CQM())
