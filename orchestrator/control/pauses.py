"""Holds a lockstep run at chosen TTIs, so that what another process does to it lands on the same TTI every time."""

from collections import deque
from collections.abc import Iterable, Sequence

from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import Pause
from ranloop.orchestrator.child import Channel
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.loop import ControlLoop

_NO_PAUSE = 2**53


class Pauses:
    """At each, it sends the TTI on `channel`, and goes on when anything comes back."""

    def __init__(self, ttis: Iterable[int], channel: Channel) -> None:
        self._ttis, self._channel = deque(sorted(set(ttis))), channel
        self.holding = False

    def announce(self, registry: AgentRegistry) -> None:
        """Tells the agents of the next one."""
        for link in registry.links:
            registry.send(link, encode(Pause(self._ttis[0] if self._ttis else _NO_PAUSE)))

    def follow(self, registry: AgentRegistry, loops: Sequence[ControlLoop]) -> None:
        if self.holding:
            if self._channel.receive() or self._channel.closed:
                self.holding = False
                self._ttis.popleft()
                self.announce(registry)
        elif self._ttis and all(link.reached_tti >= self._ttis[0] for link in registry.links):
            # Plans for the TTIs before it have left.
            self.holding = all(loop.settled for loop in loops)
            if self.holding:
                self._channel.send(self._ttis[0])

    def drop(self, registry: AgentRegistry) -> None:
        """For a run that is told to stop."""
        self._ttis.clear()
        self.holding = False
        self.announce(registry)
