"""What an agent is told about its OpenAirInterface cell, and what that can do."""

import logging

from msgspec import Struct

from ranloop.agents.oai.ue_plans import UE_PLANS
from ranloop.agents.protocol.messages import Capabilities
from ranloop.agents.protocol.vocabulary import RUNNING_TOTALS
from ranloop.base.errors import InputError
from ranloop.hw.oai.order import UES
from ranloop.hw.oai.ring import Ring
from ranloop.hw.radio.lte import TTI_NS, group_rbs

log = logging.getLogger(__name__)

UPLINK_OBSERVATIONS = ("uplink_sounded", "uplink_gains")
UPLINK_PLANS = ("uplink_ue", "uplink_powers_w", "uplink_mcs")
_UPLINK_REPORTS = ("ue_uplink_backlog_bytes", "ue_uplink_snr_db", "ue_uplink_headroom_db")
_NR_LEAST_RBS = 5  # OAI's scheduler gives up on a shorter run


class OaiLaunch(Struct, frozen=True):
    """How to start an eNB. Paths are on the agent's host."""

    build_dir: str
    config: str
    arguments: list[str] = []
    wrapper: list[str] = []
    scheduler: str | None = None
    plugin: str | None = None
    work_dir: str | None = None


class OaiUplink(Struct, frozen=True):
    """Of the uplink controller's settings, those that a real cell needs."""

    max_power_w: float = 0.2  # that a UE's headroom counts from
    circuit_power_w: float = 0.01
    min_bits: float = 0.0  # a TTI


class OaiSetup(Struct, frozen=True, tag_field="kind", tag="oai"):
    name: str
    rbs: int
    ring: str
    lease_ns: int  # how long the eNB keeps a mask after the agent's last sign of life
    start_timeout_s: float
    launch: OaiLaunch | None = None  # None attaches to an eNB that the user starts
    keep: bool = False
    traffic_log: str | None = None  # where the lab writes what its UEs were offered and received
    standard: str = "lte"
    scs_khz: int = 15
    tdd: str = ""
    outer_loop: bool = True
    wake_agent: bool = False
    slices: list[tuple[int, float]] = []  # the UEs and the share of each
    uplink: OaiUplink = OaiUplink()


def oai_capabilities(rbs: int, standard: str = "lte", scs_khz: int = 15, tdd: str = "") -> Capabilities:
    nr = standard == "nr"
    observes = ("ue_rnti", "ue_backlog_bytes", "ue_cqi", *RUNNING_TOTALS)
    obeys = ("masks", "overflow", *UE_PLANS)
    return Capabilities(
        "oai",
        1,
        observes if nr else (*observes, *_UPLINK_REPORTS, *UPLINK_OBSERVATIONS),
        obeys if nr else (*obeys, *UPLINK_PLANS),
        own_clock=True,
        group_rbs=1 if nr else group_rbs(rbs),
        slot_ns=TTI_NS * 15 // scs_khz,
        ues=UES,
        contiguous=nr,
        least_rbs=_NR_LEAST_RBS if nr else 1,
        tdd=tdd,
        revision=2,
    )


def check_cell(ring: Ring, setup: OaiSetup) -> None:
    """Raises InputError unless the base station is the one that the config describes."""
    name, scs_khz, tdd = setup.name, 15 * TTI_NS // max(1, ring.slot_ns), ring.tdd
    if ring.bypassed:
        raise InputError(
            f"{name} runs with scheduler_mode fairRR or --phy-test, in which no mask is obeyed; "
            'make scheduler_mode "default" in its config'
        )
    for has, key, value, wanted in (
        (f"is an {ring.standard.upper()} cell", "standard", ring.standard, setup.standard),
        (f"has {ring.rbs} RBs", "rbs", ring.rbs, setup.rbs),
        (f"has subcarriers of {scs_khz} kHz", "scs_khz", scs_khz, setup.scs_khz),
    ):
        if value != wanted:
            raise InputError(f"{name} {has}, but radio.{key} is {wanted}; make the two agree")
    if tdd and not setup.tdd and setup.standard == "lte":  # such configs are older than the key
        log.warning("%s is a TDD cell; set radio.tdd to %s, so that its masks are sized for that", name, tdd)
    elif bool(tdd) != bool(setup.tdd) or tdd * len(setup.tdd) != setup.tdd * len(tdd):
        raise InputError(
            f"{name} runs {f'the TDD pattern {tdd}' if tdd else 'FDD'}, but radio.tdd is {setup.tdd or 'not set'}; "
            "make the two agree"
        )
