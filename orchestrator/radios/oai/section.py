"""An entry of the config's `oai` list."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ranloop.base.units import Duration
from ranloop.hw.oai.ring import ring_path
from ranloop.orchestrator.radios.cell import RadioCell


def _argument(text: str) -> str:
    if "\0" in text:
        raise ValueError("holds a null character; remove it")
    return text


def _rooted(path: str) -> str:
    if not path.startswith(("/", "~/")):
        raise ValueError("is a path on the agent's host; start it with / or ~/")
    return _argument(path)


Argument = Annotated[str, AfterValidator(_argument)]
HostPath = Annotated[str, AfterValidator(_rooted)]


class OaiCell(RadioCell):
    build_dir: HostPath | None = None
    """The folder that holds lte-softmodem or nr-softmodem. With it the agent starts the cell; without, it attaches."""
    config: HostPath | None = None
    """Your own config for that eNB or gNB."""
    arguments: list[Argument] = Field(default_factory=list)
    """Further arguments for its program, such as --rfsim."""
    wrapper: list[Argument] = Field(default_factory=list)
    """A command to start it under, such as [taskset, -c, 2-5]."""
    scheduler: Argument | None = None
    """The stock downlink scheduler that works inside an eNB's mask. If absent, the one that its config names."""
    link_adaptation: Literal["outer_loop", "oai"] = "outer_loop"
    """Whether an eNB corrects each UE's MCS and uplink gain by its block errors. A gNB always corrects its MCS."""
    wake_agent: bool | None = None
    """Wakes the agent at each TTI, by a system call in the scheduler. If absent, it polls, except in oai_lab."""
    plugin: HostPath | None = None
    """The plug-in, if `ranloop oai build` put it outside build_dir."""
    work_dir: HostPath | None = None
    """Where the eNB runs and its logs are kept. ~/.local/state/ranloop/NAME if absent."""
    keep: bool = False
    """Leaves the eNB on the air when the run ends, with its UEs attached, for the next run to take over."""
    ring: HostPath | None = None
    """The memory that the plug-in shares: its RANLOOP_RING. /dev/shm/ranloop-oai-NAME if absent."""
    start_timeout: Duration = Field(60.0, gt=0)
    """How long the agent waits for the eNB's first TTI."""

    @property
    def ring_file(self) -> str:
        return self.ring or str(ring_path(self.name))

    @property
    def traffic_file(self) -> str:
        """Where the lab logs its traffic."""
        return f"{self.ring_file}.traffic"
