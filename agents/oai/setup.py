"""What an agent is told about its OpenAirInterface cell, and what that can do."""

from msgspec import Struct

from ranloop.agents.protocol.messages import Capabilities
from ranloop.hw.oai.ring import UES
from ranloop.hw.radio.lte import TTI_NS, group_rbs


class OaiLaunch(Struct, frozen=True):
    """How to start an eNB. Paths are on the agent's host."""

    build_dir: str
    config: str
    arguments: list[str] = []
    wrapper: list[str] = []
    scheduler: str | None = None
    plugin: str | None = None
    work_dir: str | None = None


class OaiSetup(Struct, frozen=True, tag_field="kind", tag="oai"):
    name: str
    rbs: int
    ring: str
    lease_ns: int  # how long the eNB keeps a mask after the agent's last sign of life
    start_timeout_s: float
    launch: OaiLaunch | None = None  # None attaches to an eNB that the user starts
    keep: bool = False
    traffic_log: str | None = None  # where the lab writes what its UEs were offered and received


def oai_capabilities(rbs: int) -> Capabilities:
    observes = ("ue_rnti", "ue_backlog_bytes", "ue_cqi")
    return Capabilities(
        "oai", 1, observes, ("masks",), own_clock=True, group_rbs=group_rbs(rbs), slot_ns=TTI_NS, ues=UES
    )
