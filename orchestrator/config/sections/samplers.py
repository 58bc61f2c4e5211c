"""The annealers that QUBO methods run on."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ranloop.base.section import Section
from ranloop.base.units import Duration, FilePath
from ranloop.hw.annealers.registry import is_sampler, sampler_choices
from ranloop.hw.annealers.settings import (
    DigitalSettings,
    HybridSettings,
    LeapSettings,
    MockQpuSettings,
    NealSettings,
    QpuSettings,
    SamplerSettings,
    Topology,
    new_ledger,
)

_QPU, _HYBRID, _MOCK = QpuSettings(), HybridSettings(), MockQpuSettings()


def _known(name: str) -> str:
    if not is_sampler(name):
        raise ValueError(f"is no sampler; {sampler_choices()}")
    return name


SamplerName = Annotated[str, AfterValidator(_known)]


class Neal(Section):
    reads: int | None = Field(None, ge=1, le=1_000_000)
    """Anneals per problem. If absent, the algorithm that uses the sampler decides."""
    sweeps: int | None = Field(None, ge=1, le=10_000_000)
    """Sweeps per anneal. If absent, the algorithm that uses the sampler decides."""


class Digital(Section):
    reads: int | None = Field(None, ge=1, le=1_000_000)
    """Anneals per problem. If absent, the algorithm that uses the sampler decides."""
    steps: int | None = Field(None, ge=1, le=10_000_000)
    """Steps per anneal. If absent, the algorithm's number of sweeps, but at least 20 per variable."""


class Leap(Section):
    profile: str | None = None
    """A profile of Ocean's config file. Ocean's own choice if absent."""
    config_file: FilePath | None = None
    """Ocean's config file, if it is not where Ocean looks."""
    timeout: Duration = Field(LeapSettings().timeout_s, gt=0, le=86_400)
    """How long to wait for a connection, and for an answer that has no earlier deadline."""
    ledger: FilePath | None = None
    """A file, empty at first, through which several runs share their budgets. If absent, each run has its own."""


class Qpu(Section):
    solver: str | None = None
    """The QPU's name. If absent, that of Ocean's config, or else the largest that is online."""
    reads: int | None = Field(None, ge=1, le=1_000_000)
    """Anneals per problem. If absent, the algorithm that uses the sampler decides."""
    annealing_time: Duration | None = Field(None, gt=0)
    """The length of one anneal, such as 20us. The solver's default if absent."""
    chain_strength: float | None = Field(None, gt=0, le=1e6)
    """The chain strength, in units of the largest Ising bias. If absent, uniform torque compensation sets it."""
    budget: Duration = Field(_QPU.budget_s, gt=0)
    """The QPU access time that the run may use. Once it is spent, every further problem counts as a fallback."""


class Hybrid(Section):
    solver: str | None = None
    """The hybrid solver's name. If absent, that of Ocean's config, or else the newest for the kind of model."""
    time_limit: Duration | None = Field(None, gt=0)
    """The solver time for each problem. If it is absent or too short, the solver's minimum is used."""
    budget: Duration = Field(_HYBRID.budget_s, gt=0)
    """The hybrid solver time that the run may use. Once it is spent, every further problem counts as a fallback."""


class MockQpu(Section):
    topology: Topology = _MOCK.topology
    """The chip's graph."""
    size: int | None = Field(None, ge=2, le=24)
    """The graph's size m. A whole chip if absent: Pegasus 16 or Zephyr 12."""
    sweeps: int = Field(_MOCK.sweeps, ge=1, le=10_000_000)
    """Sweeps of the simulated annealing that stands in for the chip."""
    delay: Duration = Field(_MOCK.delay_s, ge=0, le=3600)
    """A delay added to every problem, to model the service's queue and the network."""


class Samplers(Section):
    neal: Neal = Neal()
    """Simulated annealing on this CPU."""
    digital: Digital = Digital()
    """The digital annealer on this CPU."""
    leap: Leap = Leap()
    """How qpu and hybrid reach D-Wave's Leap. The token comes from Ocean's config or DWAVE_API_TOKEN."""
    qpu: Qpu = Qpu()
    """A D-Wave quantum annealer."""
    hybrid: Hybrid = Hybrid()
    """Leap's hybrid solvers."""
    mock_qpu: MockQpu = MockQpu()
    """A software stand-in for a QPU. It takes reads and chain_strength from the qpu section."""
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Keyword arguments for each sampler of your own, under its name or its module:Class; see extending.md."""

    def settings(self, run_ledger: Path | None = None) -> SamplerSettings:
        leap, qpu, hybrid, mock = self.leap, self.qpu, self.hybrid, self.mock_qpu
        # Rounded, or a time at the very end of the solver's range could fall outside it.
        annealing_time_us = qpu.annealing_time and round(qpu.annealing_time * 1e6, 6)
        return SamplerSettings(
            NealSettings(self.neal.reads, self.neal.sweeps),
            DigitalSettings(self.digital.reads, self.digital.steps),
            LeapSettings(leap.profile, leap.config_file, leap.timeout, leap.ledger or run_ledger or new_ledger()),
            QpuSettings(qpu.solver, qpu.reads, annealing_time_us, qpu.chain_strength, qpu.budget),
            HybridSettings(hybrid.solver, hybrid.time_limit, hybrid.budget),
            MockQpuSettings(mock.topology, mock.size, mock.sweeps, mock.delay),
            options=self.options,
        )
