"""One line of a soak's verdict."""

from typing import NamedTuple


class Check(NamedTuple):
    name: str
    passed: bool
    detail: str
    measured: bool = True  # False where the run gave it nothing to judge

    @property
    def word(self) -> str:
        return "FAILED" if not self.passed else "passed" if self.measured else "not judged"
