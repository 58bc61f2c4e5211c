"""What a user can choose. It imports nothing heavy, so that the config can use it."""

from dataclasses import dataclass
from typing import Literal

from ranloop.base.errors import InputError

Method = Literal["exact", "qubo", "naive", "brute_force"]
Formulation = Literal["correlation", "first", "normalized", "compacted", "ncc", "npc", "nsnr"]
Rows = Literal["equal", "printed"]

DEFAULT_FORMULATION: Formulation = "correlation"
DEFAULT_KEEP, DEFAULT_READS, MOST_READS = 10, 10, 10_000


@dataclass(frozen=True, slots=True)
class QuboSettings:
    formulation: Formulation = DEFAULT_FORMULATION
    rows: Rows = "equal"
    keep: int = DEFAULT_KEEP  # the most users that go on to the exact search
    reads: int = DEFAULT_READS

    def __post_init__(self) -> None:
        if not 1 <= self.reads <= MOST_READS:
            raise InputError(f"reads is {self.reads}; give 1 to {MOST_READS}")
