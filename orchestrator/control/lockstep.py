"""Fails a lockstep run that has lost an agent or a message. Nothing is sent twice, so it cannot recover."""

from ranloop.agents.protocol.sockets import HEARTBEAT_NS
from ranloop.base.errors import RunError
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.loop import ControlLoop


class LockstepWatch:
    def __init__(self, links: list[Link], loops: list[ControlLoop], timeout_ns: int) -> None:
        self._links, self._loops, self._timeout_ns = links, loops, timeout_ns
        self._reports = self._stuck_beats = 0

    def beat(self) -> None:
        """After a lost plan or closing report everyone would wait for ever. A slow controller is no stall."""
        self.check_reports()
        reports = sum(link.reports for link in self._links)
        stuck = reports == self._reports and all(loop.decider.idle for loop in self._loops)
        self._reports, self._stuck_beats = reports, self._stuck_beats + 1 if stuck else 0
        gone = [link for link in self._links if not link.running]
        if gone or self._stuck_beats * HEARTBEAT_NS > self._timeout_ns:
            link = min(gone or self._links, key=lambda link: (not link.silent, link.tti))
            raise RunError(f"agent {link.spec.name} is gone or lost a message, and a lockstep run cannot go on")

    def check_reports(self) -> None:
        """After any other lost report the run could go on, but with plans that its seed would not give again."""
        for link in self._links:
            if lost := link.reached_tti - link.reports:
                raise RunError(f"agent {link.spec.name} lost {lost:,} of its reports, and a lockstep run cannot go on")
