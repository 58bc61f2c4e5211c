"""What the orchestrator asks of a kind of radio. It never asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from msgspec import Struct
from pydantic import Field

from ranloop.agents.protocol.messages import Capabilities
from ranloop.base.arrays import FloatArray
from ranloop.base.section import Conflict, Line, Section
from ranloop.base.units import RateMbps
from ranloop.hw.radio.layout import Layout
from ranloop.hw.radio.numerology import Numerology
from ranloop.hw.radio.power import Generation
from ranloop.hw.radio.propagation import Propagation

Features = dict[str, dict[str, Any]]  # each controller's `emulation`, by its name


class Slice(Section):
    name: str = Field(min_length=1, max_length=100)
    """Its name in results."""
    ues: int = Field(ge=1, le=1000)
    """How many of each cell's UEs it has. The slices take them in order; on a real cell, in order of attachment."""
    share: float = Field(ge=0, le=1)
    """Its share of the cell's RBs. What it leaves unused goes to the others."""
    load_mbps: RateMbps | None = Field(None, ge=0, le=10_000)
    """The load offered to its UEs in each cell, all together. If absent, each has its part of the cell's load."""


@dataclass(frozen=True, slots=True)
class RadioContext:
    """The keys outside its own section that a kind of radio may depend on."""

    rbs: int
    preset: Generation
    carrier_ghz: float
    standard: Literal["lte", "nr"]
    scs_khz: int
    tdd: str | None
    seed: int
    duration_s: float
    warmup_s: float
    slices: tuple[Slice, ...]
    hold_s: float
    bind: str
    hosts: tuple[str, ...]
    controllers: tuple[str, ...]  # the optional built-in ones that are on
    python_path: tuple[str, ...]
    joint_within_sites: bool = False  # its triplets are to be the three sectors of a site
    uplink_by_distance: bool = False  # its path loss has a model of its own

    @property
    def numerology(self) -> Numerology:
        return Numerology(self.standard, self.scs_khz, self.tdd or "")


@dataclass(frozen=True, slots=True)
class AgentSpec:
    """One agent of the testbed, as the config describes it."""

    name: str
    capabilities: Capabilities  # what its radio is expected to offer; the agent confirms them when it is ready
    cells: slice
    key: str = ""  # the section of the config that it comes from
    driver: str = ""  # what an agent must list in its Hello to serve it
    host: str | None = None  # its name in the inventory; None is this machine
    launch: bool = True  # ranloop starts it

    @property
    def radio(self) -> str:
        return self.capabilities.radio

    @property
    def paced(self) -> bool:
        """Whether its TTIs are the run's, and not its radio's own."""
        return not self.capabilities.own_clock

    @property
    def cell_count(self) -> int:
        return self.capabilities.cells

    @property
    def described(self) -> str:
        return f"{self.name} ({self.radio})"


@dataclass(frozen=True, slots=True)
class Placement:
    """Where a group's agents run, and how they reach this machine."""

    specs: list[AgentSpec]
    url_from: Callable[[str | None, str], str]  # how a host reaches a socket that is bound at a URL here
    bind: str  # for a socket of the group's own
    curve: bool
    networked: bool  # its agents must not share memory, even on one machine
    logs: Path | None = None  # the run's folder for logs, once there is a run


@dataclass(frozen=True, slots=True)
class Medium:
    """What a group's cells share for the length of a run, such as the air between them."""

    address_from: Callable[[str | None], str] = lambda _: ""  # for an agent on that host
    supervise: Callable[[], None] = lambda: None  # called ten times a second; raises RunError if it has failed
    facts: dict[str, Any] = field(default_factory=dict)  # stored, and given back if the run is resumed
    temporary_files: tuple[str, ...] = ()  # shared files for the recorder to remove if the orchestrator is killed
    change: Callable[["RadioGroup"], None] = lambda _: None  # gets the group of a changed config; must not block
    ready: Callable[[], bool] = lambda: True  # asked until it is, before any agent starts; raises if it has failed
    waiting_for: str = ""  # what takes the time until then, such as "the UEs to attach"


class RadioGroup(ABC):
    """All the cells of one kind of radio: their config section, and the set-up messages that follow from it."""

    key: ClassVar[str]  # of its section

    def __init__(self, context: RadioContext) -> None:
        self.context = context

    @property
    @abstractmethod
    def cell_names(self) -> list[str]: ...

    @abstractmethod
    def agent_specs(self, first_cell: int) -> list[AgentSpec]:
        """`first_cell` is the number that its first cell has in the testbed."""

    @abstractmethod
    def extend(self, layout: Layout) -> Layout:
        """`layout` with its stations added."""

    @abstractmethod
    def setup(self, spec: AgentSpec, address: str, features: Features) -> Struct:
        """The message from which the agent's driver opens the radio. `address` is that of its Medium."""

    def load_errors(self) -> Iterator[Conflict]:
        """Faults that keep its cells from being listed. An empty message is for one that the loader has told."""
        return iter(())

    def conflicts(self) -> Iterator[Conflict]:
        return iter(())

    def overview(self) -> list[Iterable[Line]]:
        """The lines of `ranloop check`, in parts. Each part may read files, and raise InputError."""
        return []

    @property
    def input_files(self) -> list[Path]:
        return []

    @property
    def unused_keys(self) -> dict[str, str]:
        """Keys that have no effect in this config, each with the reason and what to use instead."""
        return {}

    @property
    def changeable_keys(self) -> tuple[str, ...]:
        """The dotted keys that can change during a run, with all below them. * stands for any entry of a list.

        Its radios' `change` gets the new set-up message, if that differs, and its Medium's `change` the new group.
        """
        return ()

    @property
    def interference(self) -> FloatArray | None:
        """[cell, cell] among its own cells, as Testbed.interference, if it knows better than the geometry."""
        return None

    @property
    def propagation(self) -> type[Propagation] | None:
        """The model for the geometry, if it has a say in that. The first group's holds for the whole testbed."""
        return None

    def flood_keys(self, load_mbps: float) -> dict[str, object]:
        """The dotted keys that offer each of its cells this constant load, if ranloop makes its traffic."""
        return {}

    def read_inputs(self) -> None:  # noqa: B027
        """Reads its files, so that a fault in one is told before anything starts."""

    def ports(self, placement: Placement) -> dict[str, str]:
        """The addresses that its Medium binds, by the key that sets each."""
        return {}

    def resume_obstacle(self, placement: Placement) -> str | None:
        """Why a run whose orchestrator was killed cannot go on."""
        return None

    def open_medium(self, placement: Placement, earlier: Mapping[str, Any]) -> AbstractContextManager[Medium]:
        """`earlier` are the facts of a run that is resumed."""
        return nullcontext(Medium())
