"""`neal`: D-Wave's simulated annealer, on this CPU."""

import math
import warnings
from time import monotonic
from typing import Any

from neal import SimulatedAnnealingSampler

from ranloop.hw.annealers.annealer import Annealer
from ranloop.hw.annealers.settings import NealSettings, SamplerSettings


class Neal(Annealer):
    name = "neal"
    takes = ("num_reads", "num_sweeps", "seed", "budget_s")

    def __init__(self, settings: NealSettings) -> None:
        self._settings = settings
        self._sampler = SimulatedAnnealingSampler()

    def prepare(self, variables: int) -> None:
        self.sample_qubo({(0, 1): 1.0}, num_sweeps=2)

    def sample(
        self, bqm: Any, *, num_reads: int = 1, num_sweeps: int = 1000, budget_s: float = math.inf, **options: Any
    ) -> Any:
        """`options` are neal's own, such as `seed`, `beta_range` and `initial_states`."""
        if budget_s < math.inf:
            deadline = monotonic() + budget_s
            options["interrupt_function"] = lambda: monotonic() >= deadline
        with warnings.catch_warnings():
            # A flat problem is no mistake here: every sample of it is right.
            warnings.filterwarnings("ignore", "All bqm biases are zero")
            return self._sampler.sample(
                bqm,
                num_reads=self._settings.reads or num_reads,
                num_sweeps=self._settings.sweeps or num_sweeps,
                **options,
            )


def make(settings: SamplerSettings) -> Neal:
    return Neal(settings.neal)
