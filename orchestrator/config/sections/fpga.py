"""The FPGA annealer."""

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration
from ranloop.hw.annealers.fpga.settings import MOST_STEPS, FpgaSettings
from ranloop.hw.fpga.design import Design

_DEFAULTS = FpgaSettings()


class FpgaModel(Section):
    variables: int = _DEFAULTS.model.variables
    """The largest problem: 16, 32, 64, 128 or 256."""
    lanes: int = _DEFAULTS.model.lanes
    """Trials in each clock cycle: 2, 4, 8, 16 or 32, and fewer than the variables."""
    weight_bits: int = Field(_DEFAULTS.model.weight_bits, ge=8, le=16)
    """The width of a weight."""

    def design(self) -> Design:
        return Design(self.variables, self.lanes, self.weight_bits)


class Fpga(Section):
    short_for = "port"

    port: str | None = Field(None, min_length=1)
    """Where the sampler fpga finds its board: a device such as /dev/ttyUSB0, or a pyserial URL."""
    baud: int = Field(_DEFAULTS.baud, ge=300, le=100_000_000)
    """The rate that the bitstream was built for."""
    timeout: Duration = Field(_DEFAULTS.timeout_s, gt=0, le=60)
    """The wait for a reply, beyond its time on the line. It doubles with each retry."""
    retries: int = Field(_DEFAULTS.retries, ge=0, le=10)
    """How often a request without a reply is sent again."""
    reads: int | None = Field(None, ge=1, le=1_000_000)
    """Anneals of each problem. The algorithm's own number if absent."""
    steps: int | None = Field(None, ge=1, le=MOST_STEPS)
    """Steps in each anneal. If absent, the algorithm's sweeps, and at least 5 for each variable."""
    model: FpgaModel = FpgaModel()
    """The design that fpga-model plays. A board tells its own."""

    def settings(self) -> FpgaSettings:
        design = self.model.design()
        return FpgaSettings(self.port, self.baud, self.timeout, self.retries, self.reads, self.steps, design)
