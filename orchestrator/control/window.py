"""The ring buffers of scheduling requests, and the periods that they fill."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ranloop.agents.protocol.arrays import WireArray, unpack
from ranloop.agents.protocol.messages import Report
from ranloop.agents.protocol.vocabulary import RUNNING_TOTALS, has_ue_axis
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
    arrays: dict[str, AnyArray] | None = None  # its observations, once they have been gathered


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
    """[cell, ...]: one observation from all agents. A part that is missing or misshapen is zero.

    A UE axis is as long as the widest radio's. Without any part, the shape is known only of the common vocabulary.
    """
    cells, by_ue = links[-1].spec.cells.stop, has_ue_axis(name)
    ues = max(link.spec.capabilities.ues for link in links) if by_ue else 0
    common, whole = by_ue or name in RUNNING_TOTALS, None
    for link, entry in period.entries.items():
        if not entry.observations or name not in entry.observations:
            continue
        part = unpack(entry.observations[name])
        if by_ue and part.ndim > 1 and part.shape[1] < ues:
            part = np.pad(part, [(0, 0), (0, ues - part.shape[1])] + [(0, 0)] * (part.ndim - 2))
        if whole is None and len(part) == link.cells:
            whole = np.zeros((cells, *part.shape[1:]), part.dtype)
        if whole is not None and whole[link.spec.cells].shape == part.shape and (common or whole.dtype == part.dtype):
            # Kinds of radio may give the same figure in different types.
            whole = whole if whole.dtype == part.dtype else whole.astype(np.result_type(whole, part))
            whole[link.spec.cells] = part
        else:
            link.faults["malformed"] += 1
    if whole is None and common:
        return np.zeros((cells, ues) if by_ue else cells, np.int64)
    return whole
