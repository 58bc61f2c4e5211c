"""An agent's emulated eNBs: the stages of a TTI, behind the Radio interface."""

from collections.abc import Iterable, Mapping
from time import monotonic_ns
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from ranloop.agents.emulated.air import Air
from ranloop.agents.emulated.feature import Cells, Downlink, Feature, Steering, find_feature
from ranloop.agents.emulated.figures import Figures
from ranloop.agents.emulated.mac import Mac
from ranloop.agents.emulated.packets import Packets
from ranloop.agents.emulated.population import Population, populate
from ranloop.agents.emulated.receiver import Receivers
from ranloop.agents.emulated.replayed import ReplayedChannel
from ranloop.agents.emulated.setup import EmulatedSetup, emulated_capabilities, links_can_change
from ranloop.agents.emulated.state import FEEDBACK_TTIS, TOTALS, UE
from ranloop.agents.emulated.traffic import Arrivals
from ranloop.agents.emulated.ue_plans import UE_PLANS, UePlans
from ranloop.agents.radio import Tti
from ranloop.base.arrays import AnyArray


def open_emulated(setup: EmulatedSetup, lockstep: bool, warm_up: bool = True) -> "EmulatedRadio":
    population = populate(setup)
    lanes = {name: find_feature(name).lane_width(setup, settings) for name, settings in setup.features.items()}
    if warm_up:
        # A few TTIs on an air of its own loads every kernel, so that none compiles in the run.
        EmulatedRadio(setup, population, Air(setup, lanes, private=True), lockstep=False).warm_up()
    return EmulatedRadio(setup, population, Air(setup, lanes), lockstep)


class EmulatedRadio:
    """Runs each TTI of an agent's cells: packets arrive, earlier blocks are decoded, and the MAC schedules."""

    def __init__(self, setup: EmulatedSetup, population: Population, air: Air, lockstep: bool) -> None:
        self._setup, count = setup, len(setup.cells)
        self._air, self._waits = air, lockstep and len(setup.shares) > 2  # a lone agent has nobody to wait for
        self._replayed = ReplayedChannel(setup.cqi, setup, population) if setup.cqi else None
        population = self._replayed.population if self._replayed else population
        kinds = {name: find_feature(name) for name in setup.features}
        steering = {name: kind for name, kind in kinds.items() if issubclass(kind, Steering)}
        guests = sum(kind.guest_places(setup.features[name]) for name, kind in steering.items())
        self._ues = np.zeros((count, setup.ues_per_cell + guests), UE)
        self._ues["weight"] = 1
        self._totals = np.zeros(count, TOTALS)
        self.capabilities = emulated_capabilities(
            count, setup.ues_per_cell, sorted(kinds, key=steering.__contains__), setup.numerology, setup.contiguous,
            setup.least_rbs,
        )  # fmt: skip
        own, slot_ns = setup.ues_per_cell, self.capabilities.slot_ns
        backlog_bits, delivered_bits = np.zeros((2, *self._ues.shape), np.int64)
        levels, claimed = np.ones(count, np.float32), np.zeros((count, setup.rbs), bool)
        cells = Cells(
            setup, population, air, backlog_bits[:, :own], self._totals, levels, delivered_bits[:, :own], claimed
        )
        self._arrivals = arrivals = Arrivals(setup, cells.backlog_bits, self._totals)
        downlink = Downlink(
            replace(setup, ues_per_cell=own + guests), population.with_guests(guests), air, backlog_bits, self._totals,
            levels, delivered_bits, claimed, self._ues, arrivals.offered_bits, arrivals.away_bits,
            np.zeros((count, own), np.int64),
        )  # fmt: skip
        self._packets = Packets(cells, arrivals.admitted_bits, downlink.delivery_lag_ttis)
        self._receivers = Receivers(downlink, self._ues, self._replayed)
        self._mac = Mac(downlink, self._ues)
        # It steps last, so that it sees all that was sent.
        self.features = {
            name: kinds[name](downlink if name in steering else cells, setup.features[name])
            for name in sorted(kinds, key=steering.__contains__)
        }
        self._steering = next((each for each in self.features.values() if isinstance(each, Steering)), None)
        self._observer = {name: feature for feature in self.features.values() for name in feature.observes}
        self._claiming = [each for each in self.features.values() if type(each).claim is not Feature.claim]
        self._ue_plans = UePlans(self._mac, self._ues, setup.ues_per_cell)
        self._figures = Figures(cells, self._ues, arrivals.offered_bits, slot_ns, bool(steering))
        self._masks, self._overflow = np.ones((count, setup.rbs), bool), np.zeros((count, setup.rbs), np.int32)
        self._ticket = 0
        self._mac.restrict(self._masks, self._overflow)

    def warm_up(self) -> None:
        for tti in range(FEEDBACK_TTIS + 1):
            self._air.has(tti)
            self.step(tti)
        for name in self.capabilities.observes:
            self.observe(name)
        self._ue_plans.warm_up()
        for feature in self.features.values():
            feature.warm_up()
        self.sample(FEEDBACK_TTIS + 1)

    def step(self, tti: int) -> Tti | None:
        air, mac = self._air, self._mac
        if self._waits and not air.has(tti - FEEDBACK_TTIS):
            return None
        started_ns = monotonic_ns()
        air.listen(tti - FEEDBACK_TTIS)
        self._arrivals.arrive(tti)
        if self._steering:
            self._steering.route(tti)
        self._receivers.receive(tti, mac.grants(tti - FEEDBACK_TTIS), mac.grants(tti))
        emission = air.emission(tti)
        for feature in self._claiming:
            feature.claim(tti)
        mac.schedule(tti, self._receivers.cqi_db, emission, bool(self._claiming))
        for feature in self.features.values():
            feature.step(tti, emission)
        self._packets.step(tti)
        self._figures.count(emission, self._masks, self._overflow, mac.load)
        air.publish(tti)
        return Tti(tti, mac.load.tobytes(), started_ns, self._ticket)

    def observe(self, name: str) -> AnyArray:
        if name in self._observer:
            return self._observer[name].observe(name)
        if name == "ue_cqi":
            return self._receivers.wideband_cqi(self.capabilities.ues)
        return self._ue_plans.rntis if name == "ue_rnti" else self._figures.observe(name)

    def apply(self, ticket: int, arrays: Mapping[str, AnyArray]) -> None:
        masks, overflow, edge = arrays.get("masks"), arrays.get("overflow"), arrays.get("edge")
        if masks is not None and masks.shape != self._masks.shape:
            raise ValueError(f"masks are {masks.shape}, not {self._masks.shape}")
        if overflow is not None and not (overflow.shape == self._masks.shape and overflow.dtype.kind in "iu"):
            raise ValueError(f"overflow is not a whole number for each of {self._masks.shape}")
        if edge is not None and not (edge.shape == (len(self._masks), 2) and (edge.real >= 0).all()):
            raise ValueError("edge is not a first RB and a share of UEs for each cell")
        if for_ues := not UE_PLANS.isdisjoint(arrays):
            self._ue_plans.check(arrays)
        for feature in self.features.values():
            if not arrays.keys().isdisjoint(feature.obeys):
                feature.apply(arrays)
        if for_ues:
            self._ue_plans.apply(arrays)
        if masks is not None:
            self._masks[:] = masks if masks.dtype == bool else masks.astype(bool)
        if overflow is not None:
            self._overflow[:] = np.where(overflow > np.iinfo(np.int32).max, 0, overflow)
        if edge is not None:
            self._mac.set_aside(edge.real)
        if not (masks is None and overflow is None and edge is None):
            self._mac.restrict(self._masks, self._overflow)
        self._ticket = ticket

    def release(self, names: Iterable[str]) -> None:
        names = set(names)
        for feature in self.features.values():
            if not names.isdisjoint(feature.obeys):
                feature.release(names)
        if "masks" in names:
            self._masks[:] = True
        if "overflow" in names:
            self._overflow[:] = 0
        if "edge" in names:
            self._mac.set_aside(None)
        self._ue_plans.release(names)
        self._mac.restrict(self._masks, self._overflow)

    def change(self, setup: dict[str, Any]) -> None:
        """Takes another load, or other SNRs. Queues, random streams and the UEs' places stay."""
        old, new = self._setup, msgspec.convert(setup, EmulatedSetup)
        links = {name: getattr(old, name) for name in ("snr_db", "link_gains", "penetration_db")}
        same_links = replace(new, **links)
        if replace(same_links, traffic=old.traffic, air_path=old.air_path) != old:
            raise ValueError("emulated cells can change only their load and their links")
        if same_links != new:
            if not links_can_change(old.features, replayed=old.cqi is not None):
                raise ValueError("links cannot change under a CQI trace, or a controller that has its own channel")
            self._receivers.change(populate(new))
        if new.traffic != old.traffic:
            self._arrivals.change(new)
        self._setup = new

    def sample(self, ttis: int) -> tuple[dict[str, AnyArray], AnyArray]:
        columns = {
            f"{name}.{figure}": column
            for name, feature in self.features.items()
            for figure, column in feature.sample(ttis).items()
        }
        figures, ue_sinr_db = self._figures.sample(ttis)
        columns |= figures | self._packets.sample(self.capabilities.slot_ns)
        return columns | {"ue_rnti": self._ue_plans.rntis.astype(np.int16)}, ue_sinr_db

    def counters(self) -> dict[str, int]:
        return {"air_inexact_ttis": self._air.inexact_ttis} | (self._replayed.counters() if self._replayed else {})

    def close(self, run_ended: bool = True) -> None:
        self._air.close()
