"""An agent: it joins an orchestrator, serves its run, and joins again whenever the two lose each other."""

import gc
import logging
import os
import platform
from importlib.metadata import version
from time import monotonic_ns

from ranloop.agents import drivers
from ranloop.agents.connection import Connection
from ranloop.agents.metering import Metering
from ranloop.agents.protocol.messages import (
    AGENT_FEATURES,
    VERSION,
    Change,
    FromOrchestrator,
    Goodbye,
    Hello,
    Pause,
    Plan,
    Ready,
    Refusal,
    Rejoin,
    Setup,
    Start,
    Stop,
)
from ranloop.agents.protocol.sockets import HEARTBEAT_NS
from ranloop.agents.run import Run
from ranloop.base.errors import InputError, RunError
from ranloop.hw.host import check_cores, pin_cores, prefer_short_slices

log = logging.getLogger(__name__)

_LATEST_HEARTBEAT_NS = 10_000_000


class Agent:
    """The main loop of an agent's process: it handles the orchestrator's messages, and advances the Run."""

    def __init__(self, connection: Connection, name: str, stay: bool = False) -> None:
        """Unless it is to `stay`, it ends with the first run that finishes."""
        self._connection, self._stay = connection, stay
        software = f"ranloop {version('ranloop')} on {platform.node()}"
        self._hello = Hello(VERSION, name, connection.instance, software, drivers.KINDS)
        self._run: Run | None = None
        self._welcomed = False  # the orchestrator has answered the latest Hello
        self._beat_ns = 0
        self._leaving = False
        self._silent = False
        self._own_cores = os.sched_getaffinity(0)

    def leave(self) -> None:
        """Safe in a signal handler."""
        self._leaving = True

    def serve(self) -> None:
        connection = self._connection
        try:
            while not self._leaving:
                run = self._run
                # A beat that is waiting for a quiet moment is woken by the next plan or TTI.
                until_ns = min(run.due_ns, self._beat_ns + _LATEST_HEARTBEAT_NS) if run else self._beat_ns
                busy = bool(run and run.setup.busy_poll and run.timing_a_plan)
                for message in connection.receive(until_ns, busy, run.wakeup if run else None):
                    self._handle(message)
                self._use_pause(monotonic_ns())
                if self._run:
                    self._run.advance(monotonic_ns())
        except (InputError, RunError) as error:
            self._end_run(Goodbye("failed", str(error)))
            raise
        finally:
            if self._run:
                self._end_run(Goodbye("stopped"))

    def _handle(self, message: FromOrchestrator) -> None:
        run = self._run
        if isinstance(message, Plan):
            if run:
                run.plans.take(message, self._connection.heard_ns)
        elif isinstance(message, Setup):
            self._set_up(message)
        elif isinstance(message, Start) and run and self._welcomed:
            if not run.joined:
                log.info("in run %s from TTI %d", run.setup.run, run.tti if run.started else message.tti)
            run.start(message, self._connection.heard_ns)
        elif isinstance(message, Stop) and run:
            run.end_tti = min(run.end_tti, message.tti)
        elif isinstance(message, Pause) and run:
            run.pause_tti = message.tti
        elif isinstance(message, Change) and run:
            run.change(message.loops, message.changes)
        elif isinstance(message, Rejoin) and self._welcomed:
            log.warning("the orchestrator does not know this agent; joining again")
            self._start_over()
        elif isinstance(message, Refusal):
            self._welcomed = False
            raise InputError(f"the orchestrator refused {self._hello.name}: {message.reason}")
        elif isinstance(message, Goodbye):
            log.info("the run has %s %s", message.reason, message.detail)
            self._end_run(Goodbye("finished"))
            self._leaving |= message.reason == "finished" and not self._stay

    def _start_over(self) -> None:
        self._welcomed, self._beat_ns = False, 0
        if self._run:
            self._run.joined = False

    def _set_up(self, setup: Setup) -> None:
        self._connection.check_admission()  # the handshake of the connection that brought this is no news
        self._welcomed = True
        if self._run is None or self._run.setup.run != setup.run:
            self._close_run(run_ended=True)
            check_cores(setup.cores, f"control.cores.{self._hello.name}")
            pin_cores(setup.cores)
            # Meters first: a fault in one is told before a radio goes on the air.
            metering = Metering(setup.meters)
            self._run = Run(setup, drivers.open_radio(setup), metering, self._connection)
            # What set-up made stays for good, and a collection that walked it would take many TTIs.
            gc.collect()
            gc.freeze()
            if not setup.lockstep:
                prefer_short_slices()
        else:
            self._run.change(setup.loops, setup.changes)  # it may have missed a Change while it was away
        self._connection.send(Ready(setup.run, self._run.radio.capabilities, AGENT_FEATURES))

    def _use_pause(self, now_ns: int) -> None:
        """Results and heartbeats go one at a time, between a plan and the next report, so that they delay neither."""
        run = self._run
        quiet = run is None or run.is_quiet(now_ns)
        if now_ns >= self._beat_ns + (0 if quiet else _LATEST_HEARTBEAT_NS):
            self._beat(now_ns)
        elif quiet and run and run.joined and self._connection.kept and not self._reconnected():
            self._connection.send_kept(most=1)

    def _reconnected(self) -> bool:
        """A new connection may be to a new orchestrator, which would drop results that came before a Hello."""
        if reconnected := self._connection.check_admission():
            self._start_over()
        return reconnected

    def _beat(self, now_ns: int) -> None:
        self._reconnected()
        self._beat_ns = now_ns + HEARTBEAT_NS
        run = self._run
        if not (run and self._welcomed):
            self._connection.send(self._hello)
        elif not run.joined:
            self._connection.send(Ready(run.setup.run, run.radio.capabilities, AGENT_FEATURES))
        else:
            run.beat()
            silent = now_ns - self._connection.heard_ns > run.setup.silence_ns
            if silent != self._silent:
                log.warning("the orchestrator is %s at TTI %d", "silent" if silent else "back", run.tti)
                self._silent = silent

    def _end_run(self, goodbye: Goodbye) -> None:
        if self._run and self._run.started:
            self._run.end()
        if self._welcomed:
            self._connection.send(goodbye)
        self._welcomed = False
        self._close_run(run_ended=goodbye.reason == "finished")

    def _close_run(self, run_ended: bool) -> None:
        run, self._run = self._run, None
        self._connection.forget_kept()
        if run:
            run.close(run_ended)
            gc.unfreeze()
            if run.setup.cores:
                pin_cores(self._own_cores)
