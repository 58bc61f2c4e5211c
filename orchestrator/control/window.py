"""The ring buffers of scheduling requests, and the periods that they fill."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ranloop.agents.protocol.arrays import WireArray, unpack
from ranloop.agents.protocol.messages import Report
from ranloop.base.arrays import AnyArray
from ranloop.orchestrator.control.link import Link


class Ring:
    """One agent's reports since it last closed a period, and at most a period of them."""

    __slots__ = ("closing_tti", "lagging", "loads", "observations", "offset")

    def __init__(self, period_ttis: int) -> None:
        self.loads: deque[bytes] = deque(maxlen=period_ttis)
        self.observations: dict[str, WireArray] | None = None
        self.closing_tti = period_ttis - 1  # of its open period, on the run's clock
        self.offset = 0  # the run's TTI less the agent's own
        self.lagging = False  # it missed the last period, so the next does not wait for it

    def add(self, report: Report) -> None:
        self.loads.append(report.load)
        self.observations = report.observations


@dataclass(slots=True)
class Entry:
    """One agent's part of one period."""

    loads: bytes
    observations: dict[str, WireArray] | None
    closing_tti: int  # the agent's newest report in it, on its own clock
    arrived_ns: int  # of that report


@dataclass(slots=True)
class Period:
    number: int
    opened_ns: int  # when its first closing report came: the deadline counts from here
    entries: dict[Link, Entry] = field(default_factory=dict)
    submitted_ns: int | None = None  # when the controller got it


def take(ring: Ring, link: Link) -> Entry:
    entry = Entry(b"".join(ring.loads), ring.observations, link.tti, link.reported_ns)
    ring.loads.clear()
    return entry


def windows(period: Period, links: list[Link]) -> list[AnyArray]:
    """Per agent, [tti, 2, cell]."""
    result = []
    for link in links:
        entry, cells = period.entries.get(link), link.cells
        loads = entry.loads if entry else b""
        result.append(np.ndarray((len(loads) // (4 * cells), 2, cells), "<u2", loads))
    return result


def gather(period: Period, links: list[Link], name: str) -> AnyArray | None:
    """[cell, ...]: one observation from all agents. A part that is missing or misshapen is zero."""
    whole = None
    for link, entry in period.entries.items():
        if not entry.observations or name not in entry.observations:
            continue
        part = unpack(entry.observations[name])
        if whole is None and len(part) == link.cells:
            whole = np.zeros((links[-1].spec.cells.stop, *part.shape[1:]), part.dtype)
        if whole is not None and whole[link.spec.cells].shape == part.shape and whole.dtype == part.dtype:
            whole[link.spec.cells] = part
        else:
            link.faults["malformed"] += 1
    return whole
