"""A budget of solver time, kept in a file so that it binds every process of a run and outlives any of them."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ranloop.base.errors import InputError
from ranloop.hw.annealers.errors import BudgetSpentError

_LEDGER_BYTES = 128  # always overwritten whole and in one call, so a killed process leaves no half of it


class Budget:
    def __init__(self, ledger: Path, account: str, limit_s: float) -> None:
        self._ledger, self.account, self.limit_s = ledger, account, limit_s
        self._key = f"{account}_spent_s"
        self.correct(0.0)

    def reserve(self, cost_s: float) -> None:
        """Charges a problem before it is sent: whatever becomes of this process, it has been counted."""
        with self._accounts() as spent_s:
            if spent_s[self._key] + cost_s > self.limit_s:
                raise BudgetSpentError(
                    f"{self.account}: {spent_s[self._key]:.4g} s of the budget of {self.limit_s:g} s are spent, and "
                    f"this problem could take {cost_s:.3g} s; raise samplers.{self.account}.budget to go on"
                )
            spent_s[self._key] += cost_s

    def correct(self, change_s: float) -> float:
        """Puts a reservation right once the true cost is known. Returns all that is spent."""
        with self._accounts() as spent_s:
            spent_s[self._key] += change_s
            return spent_s[self._key]

    @contextmanager
    def _accounts(self) -> Iterator[dict[str, float]]:
        try:
            with os.fdopen(os.open(self._ledger, os.O_RDWR | os.O_CREAT, 0o600), "r+b", buffering=0) as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                spent_s = {self._key: 0.0} | self._parse(file.read())
                yield spent_s
                os.pwrite(file.fileno(), json.dumps(spent_s).ljust(_LEDGER_BYTES - 1).encode() + b"\n", 0)
        except OSError as error:
            raise InputError(f"{self._ledger}: {error.strerror}; set samplers.leap.ledger to a writable file") from None

    def _parse(self, text: bytes) -> dict[str, float]:
        try:
            spent_s = {key: float(value) for key, value in json.loads(text or b"{}").items()}
            if len(text) <= _LEDGER_BYTES and all(key.endswith("_spent_s") for key in spent_s):
                return spent_s
        except (ValueError, TypeError, AttributeError):
            pass
        raise InputError(f"{self._ledger} is not a ledger of solver time; set samplers.leap.ledger to an empty file")
