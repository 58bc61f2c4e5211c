"""What a user can set on each sampler. The config's `samplers` and `fpga` sections convert to these."""

import atexit
import tempfile
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

Topology = Literal["pegasus", "zephyr"]


def new_ledger() -> Path:
    """A name for the file that counts spending. Copies of the settings, in any process, share the file.

    Workers come and go, so it is removed when the process that named it ends.
    """
    ledger = Path(tempfile.gettempdir()) / f"ranloop-spending-{uuid.uuid4().hex}"
    atexit.register(ledger.unlink, missing_ok=True)
    return ledger


@dataclass(frozen=True, slots=True)
class NealSettings:
    reads: int | None = None  # here and below, None leaves it to the algorithm
    sweeps: int | None = None


@dataclass(frozen=True, slots=True)
class DigitalSettings:
    reads: int | None = None
    steps: int | None = None


@dataclass(frozen=True, slots=True)
class LeapSettings:
    """What is None here comes from Ocean's environment variables and config file."""

    profile: str | None = None
    config_file: Path | None = None
    timeout_s: float = 60.0  # the longest wait for an answer, where the caller has no shorter one
    ledger: Path = field(default_factory=new_ledger)


@dataclass(frozen=True, slots=True)
class QpuSettings:
    solver: str | None = None
    reads: int | None = None
    annealing_time_us: float | None = None  # the solver's default if None
    chain_strength: float | None = None  # times the largest Ising bias; None for uniform torque compensation
    budget_s: float = 10.0  # of QPU access time


@dataclass(frozen=True, slots=True)
class HybridSettings:
    solver: str | None = None
    time_limit_s: float | None = None  # for each problem; the least that the solver takes if None
    budget_s: float = 60.0  # of solver time


@dataclass(frozen=True, slots=True)
class MockQpuSettings:
    """The mock also follows `QpuSettings.reads` and `chain_strength`."""

    topology: Topology = "pegasus"
    size: int | None = None  # the graph's m; that of a whole chip if None
    sweeps: int = 300  # of the simulated annealing that plays the QPU
    delay_s: float = 0.0


@dataclass(frozen=True, slots=True)
class SamplerSettings:
    neal: NealSettings = field(default_factory=NealSettings)
    digital: DigitalSettings = field(default_factory=DigitalSettings)
    leap: LeapSettings = field(default_factory=LeapSettings)
    qpu: QpuSettings = field(default_factory=QpuSettings)
    hybrid: HybridSettings = field(default_factory=HybridSettings)
    mock_qpu: MockQpuSettings = field(default_factory=MockQpuSettings)
    fpga: Any = None  # an FpgaSettings of hw.annealers.fpga.settings; None for its defaults
    options: dict[str, dict[str, Any]] = field(default_factory=dict)  # of users' samplers, by name
    python_path: tuple[str, ...] = ()  # where their modules are
