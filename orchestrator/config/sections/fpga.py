"""The FPGA annealer."""

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration
from ranloop.hw.annealers.fpga.settings import MOST_STEPS, FpgaSettings
from ranloop.hw.fpga.design import Design

_DEFAULTS = FpgaSettings()


class FpgaModel(Section):
    variables: int = _DEFAULTS.model.variables
    """The most variables that a problem may have: 16, 32, 64, 128 or 256."""
    lanes: int = _DEFAULTS.model.lanes
    """Trials in each clock cycle: 2, 4, 8, 16 or 32, and fewer than the variables."""
    weight_bits: int = Field(_DEFAULTS.model.weight_bits, ge=8, le=16)
    """The bits in each weight of a problem."""

    def design(self) -> Design:
        return Design(self.variables, self.lanes, self.weight_bits)


class Fpga(Section):
    short_for = "port"

    port: str | None = Field(None, min_length=1)
    """The serial port of the board, for the fpga sampler: a device such as /dev/ttyUSB0, or a pyserial URL."""
    baud: int = Field(_DEFAULTS.baud, ge=300, le=100_000_000)
    """The baud rate that the bitstream was built for."""
    timeout: Duration = Field(_DEFAULTS.timeout_s, gt=0, le=60)
    """How long to wait for a reply, on top of its transmission time. It doubles with each retry."""
    retries: int = Field(_DEFAULTS.retries, ge=0, le=10)
    """How many times an unanswered request is sent again."""
    reads: int | None = Field(None, ge=1, le=1_000_000)
    """Anneals per problem. If absent, the algorithm that uses the sampler decides."""
    steps: int | None = Field(None, ge=1, le=MOST_STEPS)
    """Steps per anneal. If absent, the algorithm's number of sweeps, but at least 5 per variable."""
    model: FpgaModel = FpgaModel()
    """The design that the fpga-model sampler simulates. A real board reports its own."""

    def settings(self) -> FpgaSettings:
        design = self.model.design()
        return FpgaSettings(self.port, self.baud, self.timeout, self.retries, self.reads, self.steps, design)
