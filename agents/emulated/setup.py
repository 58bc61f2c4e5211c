"""What an agent is told about its emulated cells, and what they can do."""

import zlib
from collections.abc import Collection, Sequence
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from ranloop.agents.protocol import joint, power
from ranloop.agents.protocol.messages import Capabilities
from ranloop.agents.protocol.vocabulary import RUNNING_TOTALS
from ranloop.base.arrays import FloatArray, IntArray
from ranloop.hw.radio.layout import Layout
from ranloop.hw.radio.link import Link, lte_link, nr_link
from ranloop.hw.radio.nr import Pdsch
from ranloop.hw.radio.numerology import LTE, Numerology
from ranloop.hw.radio.propagation import Propagation
from ranloop.hw.radio.urban import PROPAGATIONS, PathLoss

Steps = tuple[IntArray, FloatArray]  # for how many TTIs each value holds, and the values


class Replay(Struct, frozen=True):
    """Series of steps, each of which repeats. Of n series, the network's cell or UE k takes series k mod n."""

    step_counts: list[int]  # of each series
    holds_ttis: bytes  # of all steps, as <i8, compressed with zlib
    values: bytes  # likewise, as <f8
    per_ue: bool = False
    stagger_ttis: int = 0  # cell or UE k starts k // n times this far into its series

    @classmethod
    def pack(cls, series: Sequence[Steps], per_ue: bool = False, stagger_ttis: int = 0) -> "Replay":
        holds_ttis, values = (
            zlib.compress(np.concatenate(parts).astype(dtype).tobytes(), 1)
            for parts, dtype in zip(zip(*series, strict=True), ("<i8", "<f8"), strict=True)
        )
        return cls([len(steps) for _, steps in series], holds_ttis, values, per_ue, stagger_ttis)

    def unpack(self) -> Steps:
        """The steps of all series, one after the other."""
        holds_ttis, values = zlib.decompress(self.holds_ttis), zlib.decompress(self.values)
        return np.frombuffer(holds_ttis, "<i8"), np.frombuffer(values, "<f8")


class ReplayedCqi(Struct, frozen=True):
    replay: Replay
    interference: Literal["replayed", "emulated"]  # as emulated.cqi_trace.interference


class Spot(Struct, frozen=True):
    """A hot spot, as emulated.hot_spots describes it."""

    load_mbps: float
    waypoints_m: list[tuple[float, float]]
    radius_m: float
    speed_kmh: float


class Gain(Struct, frozen=True):
    """An entry of emulated.link_gains, with cells by their number in the network."""

    cell: int
    gain_db: float
    ues_of: int | None
    ue: int | None


class Traffic(Struct, frozen=True):
    pattern: Literal["constant", "poisson", "on_off"]
    load_mbps: Replay
    packet_bits: int
    buffer_bits: int
    on_ttis: float
    off_ttis: float
    hot_spots: list[Spot] = []
    slices: list[tuple[int, float | None]] = []  # how many of a cell's UEs each has, and their load in Mbit/s


class EmulatedSetup(Struct, frozen=True, tag_field="kind", tag="emulated"):
    seed: int
    rbs: int
    carrier_ghz: float
    layout: Layout  # the whole emulated network
    shares: list[int]  # agent k has the cells from shares[k] to shares[k + 1]
    share: int  # this agent's k
    air_path: str
    ues_per_cell: int
    traffic: Traffic
    mac: Literal["round_robin", "proportional_fair", "best_subband"]
    shadowing_db: float
    speed_kmh: float
    fading: bool
    interferers: int
    features: dict[str, dict[str, Any]] = {}  # the settings of each, from its controller
    cqi: ReplayedCqi | None = None  # in place of the downlink's modelled channel
    retransmission_ttis: int = 4
    indoor_share: float = 0.0
    penetration_db: float = 20.0
    path_loss: PathLoss = "m2135"
    snr_db: list[list[float]] | None = None  # [UE of the network, or cell for all its UEs][cell]
    link_gains: list[Gain] = []
    numerology: Numerology = LTE
    pdsch: Pdsch = Pdsch()
    link_offset_db: float = 0.0
    ue_antennas: int = 2
    contiguous: bool = False
    least_rbs: int = 1

    @property
    def cells(self) -> range:
        return range(self.shares[self.share], self.shares[self.share + 1])

    def propagation(self) -> Propagation:
        return PROPAGATIONS[self.path_loss](self.layout, self.rbs, self.carrier_ghz, self.numerology.rb_hz)

    def link(self) -> Link:
        rbs, numerology = self.rbs, self.numerology
        link = lte_link(rbs) if numerology.standard == "lte" else nr_link(rbs, self.pdsch, numerology.tdd)
        return link.shifted(self.link_offset_db)


REVISION = 2  # 1 is the first release's
_OBSERVES = ("ue_rnti", "ue_cqi", "ue_backlog_bytes", *RUNNING_TOTALS)
_OBEYS = ("masks", "edge", "overflow", "ue_weights", "ue_max_mcs", "ue_slice", "slice_shares")
# Of each feature: what it observes, and what it obeys.
FEATURE_ARRAYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "joint": (joint.OBSERVATIONS, joint.PLAN),
    "uplink": (("uplink_sounded", "uplink_gains"), ("uplink_ue", "uplink_powers_w", "uplink_mcs")),
    "power": (power.OBSERVATIONS, power.PLAN),
    "uav": (("uav_place_m", "uav_users_m"), ("uav_serves", "uav_channel", "uav_power_w")),
}


def links_can_change(features: Collection[str], replayed: bool) -> bool:
    """These features work out their channels from the UEs' SNRs once, at the start."""
    return not replayed and {"joint", "power", "uplink"}.isdisjoint(features)


def emulated_capabilities(
    cells: int, ues: int, features: Collection[str], numerology: Numerology, contiguous: bool, least_rbs: int,
    revision: int = REVISION,
) -> Capabilities:  # fmt: skip
    # A part of the band for edge UEs would be a second run.
    own = (name for name in _OBEYS if not (contiguous and name == "edge"))
    observes = (*_OBSERVES, *(name for feature in features for name in FEATURE_ARRAYS[feature][0]))
    obeys = (*own, *(name for feature in features for name in FEATURE_ARRAYS[feature][1]))
    return Capabilities(
        "emulated", cells, observes, obeys, own_clock=False, slot_ns=numerology.slot_ns, ues=ues,
        contiguous=contiguous, least_rbs=least_rbs, tdd=numerology.tdd, revision=revision,
    )  # fmt: skip
