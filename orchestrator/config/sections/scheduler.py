"""The Global Scheduler."""

from typing import Any, Literal

from pydantic import Field, model_validator

from ranloop.base.section import ClassName, Section
from ranloop.base.units import Duration, FilePath
from ranloop.orchestrator.config.sections.samplers import SamplerName

SHORT_PERIOD_TTIS = 5  # up to this, process switches and waking cores would take much of a period


class Scheduler(Section):
    policy: Literal["coordinated", "first_fit", "random", "reuse", "ffr", "local"] | ClassName = "coordinated"
    """How the Global Scheduler places each cell's RBs. module:Class is a controller of your own; see api.md."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for a class of your own. The other policies ignore them."""
    sizing: Literal["use", "request"] = "use"
    """What coordinated sizes masks by. request is the paper's rule; setting headroom or release_periods selects it."""
    overflow: bool = True
    """Under sizing by use, a cell may take RBs outside its mask in a burst, if its radio can."""
    overflow_delay: Duration = Field(0.00075, ge=0, le=10)
    """The backlog, in time of the whole band, for which a cell may waste an RB. More saves power; less cuts delay."""
    method: Literal["live", "exact", "ilp", "brute_pricing", "solver_pricing", "qubo"] = "live"
    """The solver of the coordinated policy. live starts from the last masks, and always answers in time."""
    sampler: SamplerName = "neal"
    """The annealer of the qubo method."""
    inline: bool | None = None
    """Solves in the orchestrator, and reports wait meanwhile. If absent, live does so at periods up to 5 TTIs."""
    period_ttis: int = Field(100, ge=1, le=10_000)
    """TTIs between two sets of masks."""
    deadline: Duration | None = Field(None, gt=0, le=60)
    """A plan that takes longer to reach its agent is dropped. One period if absent."""
    cluster_cells: int = Field(21, ge=1, le=3000)
    """The most cells that are optimised together."""
    clusters: list[list[str]] | None = None
    """Lists of the cells, by name or number, to optimise together. From the interference matrix if absent."""
    placement: bool = True
    """Puts each cluster's RBs where the other clusters disturb them least."""
    threads: int = Field(1, ge=1, le=256)
    """Clusters that are solved at once. Raise it where the host has cores to spare."""
    groups: bool = False
    """Masks in whole resource-block groups (allocation type 0). Always so with a real cell."""
    reuse_factor: int = Field(3, ge=1, le=21)
    """Into how many parts reuse and local split the band, and ffr its upper half."""
    edge_ues: float = Field(0.25, gt=0, lt=1)
    """The share of each cell's UEs, those with the worst geometry, that ffr keeps in the upper half."""
    interference: FilePath | list[list[float]] | None = None
    """A matrix, or a file with one: the row's cell disturbs the column's. From the geometry if absent."""
    interference_unit: Literal["linear", "db"] | None = None
    """The unit of that matrix. If absent, the one that the file's heading names, or else linear."""
    headroom: float = Field(1.2, ge=1, le=10)
    """Under sizing by request, random and local, a mask holds this many times the cell's mean request."""
    floor_rbs: int = Field(2, ge=1)
    """The smallest mask, so that an idle cell can send at once."""
    release_periods: float = Field(10.0, ge=1, le=10_000)
    """The time constant with which such a mask shrinks after its requests fall."""
    weights: Literal["max_cqi", "proportional_fair", "max_weight"] | None = None
    """A baseline policy for the weights by which a cell's UEs share its RBs. The cell's own scheduler if absent."""
    weights_period_ttis: int = Field(10, ge=1, le=10_000)
    """TTIs between two sets of weights."""

    @model_validator(mode="before")
    @classmethod
    def _sizing_that_its_keys_are_for(cls, value: Any) -> Any:
        """So the config in a run folder of format 1, which has every key but `sizing`, still gives that run."""
        by_request = isinstance(value, dict) and ("headroom" in value or "release_periods" in value)
        return {"sizing": "request", **value} if by_request else value

    @property
    def own_policy(self) -> bool:
        return ":" in self.policy

    @property
    def solves_inline(self) -> bool:
        if self.inline is not None:
            return self.inline
        # Only the live method is sure to answer in time, and a user's code may hang.
        return self.method == "live" and not self.own_policy and self.period_ttis <= SHORT_PERIOD_TTIS
