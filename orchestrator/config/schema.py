"""Every key of a testbed's config, with its default and its meaning."""

from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from ranloop.agents.protocol.messages import DEFAULT_SLOT_NS
from ranloop.base.section import Section
from ranloop.base.units import Duration
from ranloop.orchestrator.config.sections.control import Control
from ranloop.orchestrator.config.sections.controllers import OPTIONAL_CONTROLLERS, ControllerEntry
from ranloop.orchestrator.config.sections.fpga import Fpga
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.config.sections.joint import Joint
from ranloop.orchestrator.config.sections.lab import Lab
from ranloop.orchestrator.config.sections.power import Power
from ranloop.orchestrator.config.sections.radio import Radio
from ranloop.orchestrator.config.sections.samplers import Samplers
from ranloop.orchestrator.config.sections.scenario import ScenarioStep
from ranloop.orchestrator.config.sections.scheduler import Scheduler
from ranloop.orchestrator.config.sections.soak import Soak
from ranloop.orchestrator.config.sections.uav import Uav
from ranloop.orchestrator.config.sections.uplink import Uplink
from ranloop.orchestrator.radios.emulated.group import EmulatedGroup
from ranloop.orchestrator.radios.emulated.section import Emulated
from ranloop.orchestrator.radios.external import ExternalCell, ExternalGroup
from ranloop.orchestrator.radios.group import AgentSpec, RadioContext, RadioGroup, Slice
from ranloop.orchestrator.radios.oai.group import OaiGroup
from ranloop.orchestrator.radios.oai.lab.group import LabGroup
from ranloop.orchestrator.radios.oai.lab.section import OaiLab
from ranloop.orchestrator.radios.oai.section import OaiCell


class Record(Section):
    interval_ttis: int | None = Field(None, ge=1, le=100_000)
    """TTIs per stored sample of each cell. If absent, the scheduler's period, but at least 10."""


class Config(Section):
    label: str | None = Field(None, min_length=1, max_length=200)
    """Your name for the run, which `ranloop runs`, the report and comparisons show."""
    duration: Duration = Field(10.0, ge=0.001, le=31_536_000)
    """The length of the run, measured by the chosen clock."""
    warmup: Duration = Field(0.0, ge=0)
    """The first part of the run, in radio time. The radio figures leave it out; the counts and latencies do not."""
    seed: int = Field(1, ge=0, lt=2**63)
    """Decides the UEs' places, shadowing, fading and traffic."""
    clock: Literal["realtime", "lockstep", "radio"] = "realtime"
    """realtime follows the wall clock. lockstep waits for each plan, and repeats exactly. radio follows real cells."""
    radio: Radio = Radio()
    """The band."""
    emulated: Emulated = Emulated()
    """The emulated cells."""
    scheduler: Scheduler = Scheduler()
    """The Global Scheduler, which turns requests into masks."""
    slices: list[Slice] = Field(default_factory=list)
    """Groups of UEs, each with a share of its cell's RBs, and with its own traffic and results."""
    joint: Joint = Joint()
    """Joint transmission, in which three cells serve UEs together."""
    uplink: Uplink = Uplink()
    """Uplink power control by waterfilling."""
    power: Power = Power()
    """Downlink power planning."""
    uav: Uav = Uav()
    """Aerial cells."""
    controllers: list[ControllerEntry] = Field(default_factory=list)
    """Your own controllers; see api.md."""
    scenario: list[ScenarioStep] = Field(default_factory=list)
    """Changes of load, policy, options or link gains during the run; see scenarios.md."""
    python_path: list[str] | None = None
    """Folders with the modules of your own classes. If absent, the config's folder and the current one."""
    samplers: Samplers = Samplers()
    """The annealers that QUBO methods run on."""
    fpga: Fpga = Fpga()
    """The FPGA annealer."""
    oai: list[OaiCell] = Field(default_factory=list)
    """Real OpenAirInterface cells, each with an agent of its own."""
    oai_lab: OaiLab | None = None
    """Runs the cells listed in oai with UEs, a channel emulator and traffic, on this machine; see real-cells.md."""
    radios: list[ExternalCell] = Field(default_factory=list)
    """Cells of your own kinds of radio, each with an agent of its own; see extending.md."""
    lab: Lab = Lab()
    """Other hosts, and power meters."""
    control: Control = Control()
    """The link between the orchestrator and its agents."""
    soak: Soak = Soak()
    """The faults and limits of `ranloop soak`."""
    record: Record = Record()
    """What the run store keeps."""
    influx: Influx | None = None
    """Export to InfluxDB. Absent means no export."""

    @model_validator(mode="after")
    def _keep_a_worker_that_other_keys_need(self) -> "Config":
        faults = {*(fault.kind for fault in self.soak.faults), *(self.soak.draw_from or ())}
        needed = "masks" in self.control.cores or faults & {"hang_solver", "crash_solver"}
        if needed and self.scheduler.inline is None:
            self.__dict__["scheduler"] = self.scheduler.model_copy(update={"inline": False})
        return self

    @property
    def radio_groups(self) -> list[RadioGroup]:
        """The cells by kind of radio, in the order of every array. This is the one place that lists the kinds."""
        context = RadioContext(
            rbs=self.radio.rbs,
            preset=self.radio.preset,
            carrier_ghz=self.radio.carrier_ghz,
            standard=self.radio.standard,
            scs_khz=self.radio.scs_khz,
            tdd=self.radio.tdd,
            seed=self.seed,
            duration_s=self.duration,
            warmup_s=self.warmup,
            slices=tuple(self.slices),
            hold_s=self.control.hold,
            bind=self.control.bind,
            hosts=tuple(self.lab.hosts),
            controllers=tuple(self.enabled_sections),
            python_path=tuple(self.python_path or ()),
            joint_within_sites=self.joint.chosen_triplets(self.controllers) == "site",
            uplink_by_distance=self.uplink.path_loss != "downlink",
        )
        oai = LabGroup(self.oai, self.oai_lab, context) if self.oai_lab else OaiGroup(self.oai, context)
        return [EmulatedGroup(self.emulated, context), oai, ExternalGroup(self.radios, context)]

    @property
    def agent_specs(self) -> list[AgentSpec]:
        specs: list[AgentSpec] = []
        for group in self.radio_groups:
            specs += group.agent_specs(first_cell=specs[-1].cells.stop if specs else 0)
        return specs

    @property
    def slot_ns(self) -> int:
        """The length of a TTI. The rules see to it that all radios have the same."""
        return next((spec.capabilities.slot_ns for spec in self.agent_specs), DEFAULT_SLOT_NS)

    @property
    def slot_s(self) -> float:
        return self.slot_ns / 1e9

    def ttis_in(self, seconds: float) -> int:
        return round(seconds * (1e9 / self.slot_ns))

    @property
    def ttis(self) -> int:
        return self.ttis_in(self.duration)

    @property
    def cell_names(self) -> list[str]:
        return [name for group in self.radio_groups for name in group.cell_names]

    @property
    def cells(self) -> int:
        return len(self.cell_names)

    @property
    def ues_per_cell(self) -> int:
        """The most UEs that a cell reports on."""
        return max((spec.capabilities.ues for spec in self.agent_specs), default=0)

    @property
    def enabled_sections(self) -> list[str]:
        """The optional built-in controllers that are on."""
        return [name for name in OPTIONAL_CONTROLLERS if getattr(self, name).enabled]

    @property
    def uplink_rbs(self) -> int:
        return self.uplink.rbs or self.radio.rbs

    @property
    def input_files(self) -> list[Path]:
        """The files that results depend on."""
        matrix = self.scheduler.interference
        files = [file for group in self.radio_groups for file in group.input_files]
        return [*files, matrix] if isinstance(matrix, Path) else files

    @property
    def sampler_names(self) -> set[str]:
        """The samplers that a run would call."""
        enabled = [each for each in self.sections() if getattr(each, "enabled", True)]
        return {vars(each)["sampler"] for each in enabled if getattr(each, "method", "") in ("qubo", "constrained")}

    def with_manual_agents(self) -> "Config":
        """A copy whose agents are left for the caller to start."""
        manual = {"launch": "manual"}
        cells = {key: [cell.model_copy(update=manual) for cell in getattr(self, key)] for key in ("oai", "radios")}
        return self.model_copy(update={"emulated": self.emulated.model_copy(update=manual), **cells})

    def sections(self) -> list[Section]:
        values = (value for _, field in self for value in (field if isinstance(field, list) else [field]))
        return [value for value in values if isinstance(value, Section)]
