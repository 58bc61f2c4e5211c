"""The hosts and meters of a lab."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ranloop.base.message_text import listed
from ranloop.base.section import Section
from ranloop.base.units import Duration, FilePath
from ranloop.hw.meters.rapl import POWERCAP
from ranloop.orchestrator.config.sections.control import HostAddress, KeyFolderPath

_KEYS_OF_ANY_METER = {"kind", "covers", "interval"}


def _destination(text: str) -> str:
    # ssh may put it in a ProxyCommand, where a shell reads it.
    if not re.fullmatch(r"(\w[\w.-]*@)?\w[\w.:%-]*", text):
        raise ValueError("is not a destination for ssh; write HOST or USER@HOST, and options in lab.ssh_config")
    return text


def _printable(text: str) -> str:
    if not (text and text.isprintable()):
        raise ValueError("is empty, or has a line break or another control character; write it on one line")
    return text


Word = Annotated[str, AfterValidator(_printable)]
Words = Word | Annotated[list[Word], Field(min_length=1)]


class Host(Section):
    short_for = "ssh"

    ssh: Annotated[str, AfterValidator(_destination)] | None = None
    """HOST or USER@HOST, as for ssh. If absent, the host's name."""
    port: int | None = Field(None, ge=1, le=65_535)
    """The port of its SSH server. If absent, ssh's own configuration decides."""
    ranloop: Words = "ranloop"
    """The path of the ranloop command on that host, or a command with its arguments as a list."""
    keys: KeyFolderPath | None = None
    """The folder with that host's key. If absent, ~/.config/ranloop/keys."""
    agents: list[str] = Field(default_factory=list)
    """The agents that run there, such as emu-1."""
    launch: Literal["ssh", "manual"] = "ssh"
    """With ssh, ranloop starts the host's agents. With manual, it waits for you or systemd to start them."""
    advertise: HostAddress | None = None
    """The orchestrator's name or address as this host knows it. If absent, control.advertise."""

    @property
    def over_ssh(self) -> bool:
        return self.launch == "ssh" or self.ssh is not None


class Meter(Section):
    short_for = "kind"

    kind: Literal["rapl", "scpi"]
    """rapl reads the processor's energy counters, and scpi reads an instrument."""
    covers: list[str] | None = Field(None, min_length=1)
    """The hosts, agents or cells whose cells share its reading equally. All if absent."""
    interval: Duration = Field(0.1, ge=0.01, le=10)
    """The time between two readings."""
    powercap: Word = POWERCAP
    """rapl: the folder with the host's energy counters."""
    resource: Word | None = None
    """scpi: the VISA resource, such as TCPIP::192.0.2.30::5025::SOCKET."""
    query: Words = "MEAS:POW?"
    """scpi: the query that returns watts, or a list of queries whose answers are multiplied."""
    scale: float = 1.0
    """scpi: multiplies the reading."""
    setup: list[Word] = Field(default_factory=list)
    """scpi: commands that are sent at the start of each session."""
    timeout: Duration = Field(2.0, ge=0.01, le=10)
    """scpi: how long to wait for an answer."""
    termination: Literal["lf", "cr", "crlf"] = "lf"
    """scpi: the instrument's line ending."""
    baud: int | None = Field(None, gt=0)
    """scpi: the baud rate of a serial instrument. If absent, pyvisa's default."""
    backend: Word = "@py"
    """scpi: pyvisa's backend; @ivi is an installed VISA library."""

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        if self.kind == "scpi" and (self.resource is None or self.scale == 0):
            raise ValueError("needs a resource, and a scale other than 0; write {kind: scpi, resource: ...}")
        # By value, since a run folder's config has every key written out.
        fields = type(self).model_fields
        changed = {name for name, value in self if value != fields[name].get_default(call_default_factory=True)}
        foreign = changed - _KEYS_OF_ANY_METER - {"powercap"} if self.kind == "rapl" else changed & {"powercap"}
        if foreign:
            raise ValueError(f"{self.kind} has no use for {listed(sorted(foreign))}; remove that, or change the kind")
        return self


class Lab(Section):
    hosts: dict[str, Host] = Field(default_factory=dict)
    """Other machines, by name; see lab.md. An agent that is not listed under any host runs on this machine."""
    ssh_config: FilePath | None = None
    """A config file for ssh, to use instead of the user's and the system's."""
    air: Literal["auto", "network"] = "auto"
    """How emulated agents exchange interference. auto uses shared memory if they are all on this machine."""
    meters: list[Meter] = Field(default_factory=list)
    """Power meters, such as [rapl]; see lab.md."""
