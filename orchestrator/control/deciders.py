"""Where a controller runs: in a worker process, or in the orchestrator itself."""

import pickle
import select
import sys
from collections.abc import Callable
from pathlib import Path
from time import monotonic_ns

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.child import Child
from ranloop.orchestrator.control.attempt import Attempt, Attempts, Saved, save
from ranloop.orchestrator.control.handover import attempt_from, plain_observation
from ranloop.orchestrator.controllers.interface import Controller, Observation
from ranloop.orchestrator.controllers.staged import Stage
from ranloop.orchestrator.telemetry.journal import Journal

_RESTART_PAUSE_NS = 1_000_000_000
_SAVE_TIMEOUT_NS = 300 * 10**9


class InlineDecider:
    """Calls the controller in the orchestrator's own thread."""

    descriptor = None
    idle = True

    def __init__(self, controller: Controller, journal: Journal, labelled: bool = True) -> None:
        """The run's results show the labels of a `labelled` one."""
        controller.prepare()
        if labelled:
            journal.facts({f"labels {controller.name}": dict(controller.labels)})
        self._controller, self._attempt, self.close = controller, Attempts(controller.decide), controller.close

    def submit(self, observation: Observation) -> Attempt | None:
        return self._attempt(observation)

    def collect(self) -> Attempt | None:
        return None

    def supervise(self, now_ns: int, overdue_ns: int) -> Attempt | None:
        return None

    def save(self, folder: Path, abandoned: Callable[[], bool]) -> Saved:
        return save(self._controller, folder)

    def restage(self, stages: list[Stage]) -> None:
        """The loop has told the controller itself."""


class WorkerDecider:
    """Calls the controller in a process of its own, one observation at a time. It is `idle` in between."""

    def __init__(self, controller: Controller, journal: Journal, cores: tuple[int, ...], labelled: bool = True) -> None:
        self._labelled = labelled
        self._restagings: list[list[Stage]] = []
        self._name, self._journal, self._cores = controller.name, journal, cores
        self._hang_timeout_ns = round(controller.hang_timeout_s * 1e9)
        self._pickled = pickle.dumps(controller)
        self._was_ready = False
        self._submitted_ns: int | None = None
        self._spawn()

    def submit(self, observation: Observation) -> Attempt | None:
        """The answer comes from `collect`, once `descriptor` is readable."""
        self.idle, self._submitted_ns = False, monotonic_ns()
        self._child.channel.send(plain_observation(observation))
        return None

    def collect(self) -> Attempt | None:
        for message in self._child.channel.receive():
            if message is None:
                self._child.channel.flush()
                continue
            if isinstance(message, InputError | RunError):
                if not self._was_ready:
                    raise type(message)(f"{self._name}: {message}")
                return self._give_up(f"could not prepare: {message}")
            self.idle = self._was_ready = True
            self._submitted_ns = None
            if isinstance(message, tuple):
                return attempt_from(message)
            if self._labelled:
                self._journal.facts({f"labels {self._name}": message})
            self._journal.event("solver_ready", self._name, "")
        if not self._child.channel.closed:
            return None
        if not self._was_ready:
            raise RunError(f"{self._name}: its process ended before it was ready")
        return self._give_up("its process died")

    def supervise(self, now_ns: int, overdue_ns: int) -> Attempt | None:
        """Ends a worker that has hung, and replaces one that has ended. `overdue_ns` is the deadline."""
        if self.descriptor is None:
            if now_ns - self._spawned_ns > _RESTART_PAUSE_NS:
                self._child.end()
                self._spawn()
        elif self._submitted_ns and now_ns - self._submitted_ns > overdue_ns + self._hang_timeout_ns:
            return self._give_up("it hung")
        return None

    def save(self, folder: Path, abandoned: Callable[[], bool]) -> Saved:
        """Waits until it is done, after any decision that is still under way. The worker takes no more work."""
        channel, limit_ns = self._child.channel, monotonic_ns() + _SAVE_TIMEOUT_NS
        channel.send(folder)
        while not channel.closed:
            if abandoned() or monotonic_ns() > limit_ns:
                return Saved("it did not finish")
            select.select([channel.descriptor], (), (), 0.1)
            channel.flush()
            for message in channel.receive():
                if isinstance(message, Saved):
                    self.idle = True
                    return message
        return Saved("its process died")

    def restage(self, stages: list[Stage]) -> None:
        self._restagings.append(stages)
        self._child.channel.send(stages)

    def close(self) -> None:
        # An idle one gets a moment to close its own connections.
        self._child.end(grace_s=1.0 if self.idle else 0)

    def _spawn(self) -> None:
        self._child = Child("ranloop.orchestrator.control.worker", self._cores)
        self._child.channel.send((sys.path, self._pickled))
        for stages in self._restagings:
            self._child.channel.send(stages)
        self._spawned_ns = monotonic_ns()
        self.descriptor: int | None = self._child.channel.descriptor
        self.idle = False

    def _give_up(self, cause: str) -> Attempt | None:
        self._journal.event("solver_restarted", self._name, f"{cause}; starting it again")
        self._child.process.kill()
        submitted_ns, self._submitted_ns = self._submitted_ns, None
        self.descriptor, self.idle = None, False
        self._spawned_ns = monotonic_ns() - _RESTART_PAUSE_NS // 2
        return Attempt([], {}, cause, submitted_ns, monotonic_ns()) if submitted_ns else None


Decider = InlineDecider | WorkerDecider
