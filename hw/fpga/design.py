"""The parameters of the gateware, and what follows from them."""

from dataclasses import dataclass

from ranloop.base.errors import InputError
from ranloop.hw.annealers.fpga.protocol import VERSION, Identity, Kind, Run, read_record

CLOCK_HZ = 25_000_000
BUFFER_BYTES = 2048  # one block RAM in each direction
MOST_PAYLOAD_BYTES = 2040
RESULT_BYTES = 2000
_SIZES = (16, 32, 64, 128, 256)  # the energy of a larger problem could overflow its 32 bits
_LANES = (2, 4, 8, 16, 32)
_LEAST_BAUD, _MOST_BAUD = 9600, CLOCK_HZ // 8


@dataclass(frozen=True, slots=True)
class Design:
    variables: int = 128
    lanes: int = 16  # trials in each clock cycle
    weight_bits: int = 16
    baud: int = 3_000_000

    def __post_init__(self) -> None:
        if self.variables not in _SIZES:
            raise InputError(f"variables is {self.variables}; choose from {', '.join(map(str, _SIZES))}")
        lanes = [count for count in _LANES if count < self.variables]
        if self.lanes not in lanes:
            choices = ", ".join(map(str, lanes))
            raise InputError(f"lanes is {self.lanes}; for {self.variables} variables, choose from {choices}")
        if not 8 <= self.weight_bits <= 16:
            raise InputError(f"weight bits is {self.weight_bits}; give 8 to 16")
        if not _LEAST_BAUD <= self.baud <= _MOST_BAUD:
            raise InputError(f"baud is {self.baud}; give {_LEAST_BAUD} to {_MOST_BAUD}")

    @property
    def groups(self) -> int:
        """Variable v belongs to lane v % lanes, and is tried with group v // lanes."""
        return self.variables // self.lanes

    @property
    def field_bits(self) -> int:
        """Enough for the sum of a whole row of weights."""
        return self.weight_bits + (self.variables - 1).bit_length()

    @property
    def most_reads(self) -> int:
        return RESULT_BYTES // read_record(self.variables).itemsize

    def identity(self, kind: Kind) -> Identity:
        return Identity(
            VERSION, kind, self.variables, self.weight_bits, self.lanes, self.most_reads, MOST_PAYLOAD_BYTES, CLOCK_HZ
        )

    def cycles(self, size: int, run: Run) -> int:
        """A step is a cycle for each group, three to empty the pipeline and one to flip."""
        step = -(-size // self.lanes) + 4
        return self.lanes + run.reads * (2 + run.steps * step + read_record(size).itemsize)
