"""The changes that a run makes to its radio's set-up, each just before its TTI."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from ranloop.agents.protocol.messages import RadioChange
from ranloop.agents.protocol.sockets import NEVER_NS
from ranloop.agents.radio import Radio
from ranloop.base.errors import RunError


class Changes:
    def __init__(self, radio: Radio, setup: dict[str, Any], changes: Iterable[RadioChange]) -> None:
        """`setup` is the one that the radio was opened with."""
        self._radio, self._setup = radio, setup
        self._in_force: dict[str, Any] = {}
        self.replace(changes)

    def replace(self, changes: Iterable[RadioChange]) -> None:
        """They may include those that have been made."""
        self._waiting = deque(changes)
        self.due_tti = self._waiting[0].tti if self._waiting else NEVER_NS

    def make(self, tti: int) -> None:
        """An agent that joins late goes straight to the newest one that is due."""
        fields = self._in_force
        while self._waiting and self._waiting[0].tti <= tti:
            fields = self._waiting.popleft().fields
        self.due_tti = self._waiting[0].tti if self._waiting else NEVER_NS
        if fields != self._in_force:
            try:
                self._radio.change(self._setup | fields)
            except ValueError as error:
                raise RunError(f"TTI {tti}: the radio could not be changed: {error}") from None
            self._in_force = fields
