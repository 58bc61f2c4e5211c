"""`mock-qpu`: dwave-system's mock on a whole chip's graph. It rehearses embedding and delay, not quantum annealing."""

from time import monotonic, sleep
from typing import Any

from dwave.samplers import SimulatedAnnealingSampler
from dwave.system.testing import MockDWaveSampler

from ranloop.hw.annealers.dwave.embedded import EmbeddedAnnealer
from ranloop.hw.annealers.errors import LateAnswerError
from ranloop.hw.annealers.settings import SamplerSettings

_WHOLE_CHIP = {"pegasus": 16, "zephyr": 12}
_ZEPHYR_TILE = 4
# Fixed, as a QPU's temperature is: the problem's largest bias or chain coupling is 1.
_BETA_RANGE = (0.2, 200.0)


class MockQpu(EmbeddedAnnealer):
    name = "mock-qpu"
    takes = ("num_reads", "seed", "budget_s")
    stands_in_for = "a QPU"

    def __init__(self, settings: SamplerSettings) -> None:
        super().__init__(settings.qpu)
        self._mock_settings = settings.mock_qpu

    def _open(self) -> Any:
        topology = self._mock_settings.topology
        size = self._mock_settings.size or _WHOLE_CHIP[topology]
        self._mock = MockDWaveSampler(
            topology_type=topology,
            topology_shape=[size] if topology == "pegasus" else [size, _ZEPHYR_TILE],
            # The mock's own steepest descent cannot turn a chain over.
            substitute_sampler=SimulatedAnnealingSampler(),
        )
        # The first problem builds the mock's table of neighbours.
        self._mock.sample_ising({self._mock.nodelist[0]: 1.0}, {})
        return self._mock.to_networkx_graph()

    def _run(self, problem: Any, reads: int, seed: int | None, deadline: float) -> tuple[Any, dict[str, float]]:
        delay_s = self._mock_settings.delay_s
        sleep(max(0.0, min(delay_s, deadline - monotonic())))
        if monotonic() < deadline:
            problem.normalize()
            self._mock.substitute_kwargs = {
                "seed": seed,
                "num_sweeps": self._mock_settings.sweeps,
                "beta_range": _BETA_RANGE,
                "interrupt_function": lambda: monotonic() >= deadline,
            }
            sampleset = self._mock.sample(problem, num_reads=reads)
            if monotonic() < deadline:
                # The mock's timing fields are constants, which must not pass for measurements.
                sampleset.info.clear()
                return sampleset, {"queue_ms": delay_s * 1e3}
        raise LateAnswerError(f"{self.name}: no answer within the time budget")


def make(settings: SamplerSettings) -> MockQpu:
    return MockQpu(settings)
