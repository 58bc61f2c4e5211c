"""Using any sampler, ranloop's or a user's own dimod sampler, in the same way.

sampler = make_sampler(name, settings)
prepare(sampler, variables=40)  # before the run; InputError says what to fix
label(sampler)  # for results, after `prepare`
result = anneal(sampler, bqm, reads=50, seed=1, budget_s=0.08)  # SamplerError is a fallback
close(sampler)
"""

import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray, IntArray
from ranloop.base.errors import InputError
from ranloop.hw.annealers.registry import Sampler

_SEEDS = 2**31  # neal takes no more


@dataclass(frozen=True, slots=True)
class Annealed:
    """Samples, lowest energy first. A row may repeat, or stand for several reads."""

    samples: AnyArray  # [row, variable], in the order of `model.variables`, which need not be sorted
    energies: FloatArray  # [row]
    counts: IntArray  # [row]: how many reads gave it
    metrics: dict[str, float]  # `sample_ms` and `reads`, and what the sampler adds: see docs/annealers.md


def prepare(sampler: Sampler, variables: int, *, constrained: bool = False) -> None:
    """Gets ready for problems of up to `variables`: for `anneal`, or if `constrained` for `sample_constrained`."""
    if constrained:
        _need_constraints(sampler)
        sampler.prepare_constrained(variables)
    elif hasattr(sampler, "prepare"):
        sampler.prepare(variables)


def label(sampler: Sampler) -> str:
    """Its name for results, which says so if it is a stand-in."""
    return str(getattr(sampler, "label", type(sampler).__name__))


def close(sampler: Sampler) -> None:
    if hasattr(sampler, "close"):
        sampler.close()


def takes_constraints(sampler: Sampler) -> bool:
    return hasattr(sampler, "prepare_constrained")


def anneal(
    sampler: Sampler,
    bqm: Any,
    *,
    reads: int | None = None,
    sweeps: int | None = None,
    seed: int | None = None,
    budget_s: float = math.inf,
) -> Annealed:
    """Samples a dimod binary quadratic model. A user's settings of reads and sweeps come before these.

    When `budget_s` runs out, a sampler on this CPU returns the reads that it has, at least one, and any other
    raises LateAnswerError.
    """
    began = perf_counter()
    if not bqm.num_variables:
        nothing = np.zeros((1, 0), np.int8)
        return Annealed(nothing, np.array([float(bqm.offset)]), np.ones(1, np.int64), {"sample_ms": 0.0, "reads": 1.0})
    linear, (_, _, quadratic), offset = bqm.to_numpy_vectors(sort_labels=False)
    if not (np.isfinite(linear).all() and np.isfinite(quadratic).all() and np.isfinite(offset)):
        raise InputError("the QUBO has a bias that is NaN or infinite; check the numbers that it was built from")
    wanted = {
        "num_reads": reads,
        "num_sweeps": sweeps,
        "seed": None if seed is None else seed % _SEEDS,
        "budget_s": budget_s,
    }
    taken = {keyword: value for keyword, value in wanted.items() if value is not None and keyword in sampler.parameters}
    return _ranked(sampler.sample(bqm, **taken), bqm, began)


def sample_constrained(sampler: Sampler, cqm: Any, *, budget_s: float = math.inf) -> Annealed:
    """The feasible samples of a dimod constrained quadratic model; SamplerError if none was found."""
    _need_constraints(sampler)
    began = perf_counter()
    return _ranked(sampler.sample_cqm(cqm, budget_s=budget_s), cqm, began)


def _need_constraints(sampler: Sampler) -> None:
    if not takes_constraints(sampler):
        raise InputError(f"the sampler {label(sampler)} takes no constrained model; choose hybrid")


def _ranked(sampleset: Any, model: Any, began: float) -> Annealed:
    record = sampleset.record
    rows = np.argsort(record.energy, kind="stable")
    columns = [sampleset.variables.index(variable) for variable in model.variables]
    counts = record.num_occurrences[rows].astype(np.int64)
    metrics = {name: float(value) for name, value in sampleset.info.get("metrics", {}).items()}
    metrics |= {"sample_ms": (perf_counter() - began) * 1e3, "reads": float(counts.sum())}
    return Annealed(record.sample[np.ix_(rows, columns)], record.energy[rows].astype(np.float64), counts, metrics)
