"""Joint transmission."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration
from ranloop.orchestrator.config.sections.controllers import ControllerEntry
from ranloop.orchestrator.config.sections.samplers import SamplerName
from ranloop.orchestrator.solvers.joint import choices

_QUICK_PERIOD_TTIS, _SLOW_PERIOD_TTIS = 10, 200
TripletKind = Literal["across_sites", "site"]


class Joint(Section):
    enabled: bool = False
    """Switches joint transmission on."""
    method: choices.Method = "exact"
    """How the users and powers of each triplet and RB are chosen."""
    rbs: int = Field(4, ge=1)
    """How many RBs at the top of the band it may take from the masks. Users are chosen separately for each."""
    triplets: TripletKind | None = None
    """Which three cells transmit together. If absent, across_sites, or site if your own controller replaces it."""
    min_wait: Duration = Field(0.05, ge=0, le=60)
    """A UE is served jointly only once its queue has not been empty for this long."""
    csi_error_db: float | None = Field(-20.0, ge=-100, le=20)
    """The error of a channel report, relative to the link's mean power. With null, reports are exact."""
    csi_age_ttis: int = Field(4, ge=0, le=10_000)
    """How old the channel in a report is when the report is sent."""
    period_ttis: int | None = Field(None, ge=1, le=10_000)
    """TTIs between two plans. If absent, 10 for exact and naive, and 200 for the slower methods."""
    deadline: Duration | None = Field(None, gt=0, le=60)
    """A plan that takes longer than this to reach its agent is dropped. If absent, one period."""
    plan_delay_ttis: int = Field(0, ge=0, le=10_000)
    """Delays the effect of each plan by this many TTIs, to model a slow solver. It also works in lockstep."""
    weights: Literal["cell_edge", "proportional_fair", "sum_rate"] = "cell_edge"
    """Divides a user's rate by the square of its mean rate (cell_edge), by its mean rate, or by 1 (sum_rate)."""
    fairness_ttis: int = Field(500, ge=1, le=1_000_000)
    """The time constant of the mean rates that the weights divide by."""
    served: int = Field(3, ge=1, le=3)
    """The most users that share an RB."""
    most_users: int = Field(40, ge=3, le=3000)
    """The most users per triplet to consider. Those with the best weighted rate when served alone are kept."""
    sampler: SamplerName = "neal"
    """qubo: the annealer, which is set up under `samplers`."""
    formulation: choices.Formulation = choices.DEFAULT_FORMULATION
    """qubo: how the problem is written as a QUBO."""
    rows: choices.Rows = "equal"
    """qubo: whether the row constraint follows the paper's text, or its equation (19) as printed."""
    keep: int = Field(choices.DEFAULT_KEEP, ge=3)
    """qubo: the most users that the annealer passes on to the exact search."""
    reads: int = Field(choices.DEFAULT_READS, ge=1, le=choices.MOST_READS)
    """qubo: samples for each problem, unless the sampler has a setting of its own."""
    feedback: bool = True
    """qubo: starts from the powers and penalties of the previous period."""

    @property
    def chosen_period_ttis(self) -> int:
        quick = self.method in ("exact", "naive")
        return self.period_ttis or (_QUICK_PERIOD_TTIS if quick else _SLOW_PERIOD_TTIS)

    def chosen_triplets(self, controllers: Iterable[ControllerEntry]) -> TripletKind:
        """A user's controller that does not ask for other triplets may take them to be three cells in a row."""
        replaced = any(entry.shown_name == "joint" for entry in controllers)
        return self.triplets or ("site" if replaced else "across_sites")
