"""The interface that every controller implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ranloop.agents.protocol.vocabulary import has_ue_axis
from ranloop.base.arrays import AnyArray, BoolArray, FloatArray


@dataclass(frozen=True, slots=True)
class Network:
    """What a user's controller knows of the testbed. Every array has its cells in the order of `names`."""

    names: tuple[str, ...]
    rbs: int
    group_rbs: int  # above 1, masks should be made of whole groups of this size: a real eNB can obey no others
    interference: FloatArray  # [cell, cell], linear; the row disturbs the column
    positions_m: FloatArray  # [cell, 2]
    azimuths_deg: FloatArray  # [cell], anticlockwise from the x axis; NaN for an omnidirectional antenna
    seed: int
    slot_s: float = 0.001  # the length of a TTI
    contiguous: bool = False  # a radio can use only one run of RBs: any other mask is cut to its longest run
    least_rbs: int = 1  # and it cannot use a run that is shorter than this
    tdd: str = ""  # the pattern of slots from TTI 0, such as DDDSU; empty for FDD
    ues: int = 0  # the length of the UE axis of arrays
    plan_delay_ttis: int = 0  # each plan takes effect this much later

    @property
    def cells(self) -> int:
        return len(self.names)


@dataclass
class Observation:
    """One period, as the eNBs reported it."""

    period: int
    tti: int  # the first TTI after the period
    rbs: int
    windows: list[AnyArray]  # per agent, [tti, 2, cell]: each TTI's request and RBs used
    arrays: dict[str, AnyArray]  # [cell, ...] for each name in `observes`; zero for a cell that sent none
    budget_s: float  # what is left of the deadline; infinite in lockstep, where no clock may decide anything
    overflowing: tuple[bool, ...] | None = None  # per agent: whether its radio obeys `overflow`; None for all
    _means: FloatArray | None = field(default=None, init=False, repr=False, compare=False)

    @cached_property
    def present(self) -> BoolArray:
        """[cell]: whether it reported in this period."""
        return np.concatenate([np.full(window.shape[2], len(window) > 0) for window in self.windows])

    @property
    def can_overflow(self) -> BoolArray:
        """[cell], for a controller that plans `overflow`: a cell that cannot has only its mask, even in a burst."""
        cells = [window.shape[2] for window in self.windows]
        return np.repeat(self.overflowing or [True] * len(cells), cells)

    @property
    def request_rbs(self) -> FloatArray:
        """[cell]: the mean request. Each TTI's is capped at the band, or one long queue would outweigh all."""
        return self._mean(0)

    @property
    def used_rbs(self) -> FloatArray:
        """[cell]: the mean of the RBs that it used."""
        return self._mean(1)

    def _mean(self, row: int) -> FloatArray:
        if self._means is None:
            parts = [_capped_mean(window, self.rbs) for window in self.windows]
            self._means = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        mean: FloatArray = self._means[row]
        return mean


def _capped_mean(window: AnyArray, rbs: int) -> FloatArray:
    """[2, cell]"""
    mean: FloatArray
    if len(window) == 1:  # where a period is one TTI, every microsecond counts
        mean = np.minimum(window[0].astype(float), rbs)
    else:
        mean = np.minimum(window, rbs).sum(axis=0) / max(1, len(window))
    return mean


@dataclass(slots=True)
class Decision:
    """A controller's answer for one period."""

    arrays: dict[str, AnyArray]  # each [cell, ...], such as `masks` [cell, rb]; with none, radios keep what they have
    metrics: dict[str, float] = field(default_factory=dict)  # stored, and sent to InfluxDB


@dataclass(slots=True)
class TrimmedDecision(Decision):
    """One with masks that its radios could not obey as they were."""

    trimmed: list[str] = field(default_factory=list)  # what was done to each


class Controller(ABC):
    """Made in the orchestrator, then pickled to a process of its own, where it prepares and decides."""

    name: str
    network: Network  # of a user's controller, once it has been made
    period_ttis: int = 100
    deadline_s: float | None = None  # from the closing report to the plan's arrival; one period if None
    observes: tuple[str, ...] = ()
    plans: tuple[str, ...] = ("masks",)
    hang_timeout_s: float = 10.0  # a `decide` that runs this far past its deadline has hung, and is restarted
    patience_s: float = 10.0  # another name for hang_timeout_s
    inline: bool = False  # decide in the orchestrator itself, sparing two process switches: for microseconds only
    emulation: Mapping[str, Any] | None = None  # settings for the emulator's feature of this name, if it needs one
    labels: Mapping[str, str] = {}  # shown with its results, as they stand after `prepare`: `method`, `sampler`

    def prepare(self) -> None:  # noqa: B027
        """Imports, compiles and connects, before the first TTI."""

    def close(self) -> None:  # noqa: B027
        """Lets go of what `prepare` took. A controller that has hung is killed without it."""

    def save(self, folder: Path) -> None:  # noqa: B027
        """Keeps what it has learned. It is called after the last TTI, with a folder of its own in the run's."""

    def change(self, **options: Any) -> None:  # noqa: B027
        """Takes the options that a scenario has changed. A controller without this method is made anew instead."""

    @abstractmethod
    def decide(self, observation: Observation) -> Decision:
        """The plan for the next period. An exception here is a counted fallback."""

    def fallback(self, observation: Observation) -> Decision:
        """Stands in for a late or failed `decide`. It runs in the orchestrator, unprepared, and must be quick."""
        return Decision({})


def defines(controller: Controller, method: str) -> bool:
    """Whether it has an optional method of its own. A wrapper answers for what it wraps, in `own_methods`."""
    if (own := getattr(controller, "own_methods", None)) is not None:
        return method in own
    return getattr(type(controller), method) is not getattr(Controller, method)


def addressed(plan: dict[str, AnyArray], observation: Observation) -> dict[str, AnyArray]:
    """A plan for UEs names them as they were observed, so that it cannot reach one that has taken another's place."""
    if "ue_rnti" in observation.arrays and any(map(has_ue_axis, plan)):
        return plan | {"ue_rnti": observation.arrays["ue_rnti"]}
    return plan
