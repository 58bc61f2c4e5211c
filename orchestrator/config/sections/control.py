"""The link between the orchestrator and its agents."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ranloop.base.section import Section
from ranloop.base.units import Duration
from ranloop.orchestrator.config.addresses import BindAddress


def _host_address(address: str) -> str:
    bare = address.strip("[]")
    if not (_ip(bare) or re.fullmatch(r"[A-Za-z0-9][\w.-]*", bare)):
        raise ValueError("is not a host's name or address; write it like 192.0.2.1, with no tcp:// and no port")
    return bare


def _key_folder(path: str) -> str:
    if not (path.startswith(("/", "~/")) and path.isprintable()):
        raise ValueError("is not a full path; name the folder of `ranloop keys`, starting with / or ~/")
    return path


def _ip(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


HostAddress = Annotated[str, AfterValidator(_host_address)]
KeyFolderPath = Annotated[str, AfterValidator(_key_folder)]


class Control(Section):
    bind: BindAddress = "tcp://127.0.0.1:*"
    """The address to which agents connect. A port of * picks any free port."""
    advertise: HostAddress | None = None
    """This machine's name or address as other hosts know it. If absent, the one in bind."""
    air_port: int | None = Field(None, ge=1, le=65_535)
    """The port through which emulated agents on different hosts exchange interference. If absent, any free port."""
    encryption: Literal["auto", "curve", "insecure_plaintext"] = "auto"
    """auto uses plain text on loopback, and CURVE with an allow-list on any other address."""
    keys: KeyFolderPath | None = None
    """The folder with this machine's key and allow-list. ~/.config/ranloop/keys if absent."""
    join_timeout: Duration = Field(120.0, gt=0)
    """How long to wait for every agent to be ready."""
    silence_timeout: Duration = Field(2.0, ge=0.2)
    """An agent or orchestrator that sends nothing for this long counts as disconnected."""
    hold: Duration = Field(1.0, gt=0)
    """How long past its period an agent keeps a plan if no new one arrives. Then it opens the whole band."""
    plan_delay_ttis: int = Field(0, ge=0, le=10_000)
    """Delays the effect of every plan by this many TTIs, to model a slower loop. It also works in lockstep."""
    busy_poll: bool | None = None
    """The orchestrator, and agents waiting for a plan, never sleep. If absent, on at short periods; see latency.md."""
    cores: dict[str, list[Annotated[int, Field(ge=0)]]] = Field(default_factory=dict)
    """Pins processes to cores, like {orchestrator: [2], emu-0: [3]}. You can also name recorder or a controller."""

    @property
    def on_loopback(self) -> bool:
        address = _ip(self.interface)
        return address.is_loopback if address else self.interface == "lo"

    @property
    def curve(self) -> bool:
        return not self.on_loopback if self.encryption == "auto" else self.encryption == "curve"

    @property
    def address_for_hosts(self) -> str | None:
        bound = _ip(self.interface)
        return self.advertise or (str(bound) if bound and not (bound.is_loopback or bound.is_unspecified) else None)

    @property
    def air_bind(self) -> str:
        return f"{self.bind.rpartition(':')[0]}:{self.air_port or '*'}"

    @property
    def key_folder(self) -> Path | None:
        return Path(self.keys).expanduser() if self.keys else None

    @property
    def interface(self) -> str:
        return self.bind.removeprefix("tcp://").rpartition(":")[0].strip("[]")
