"""An agent's emulated eNBs: the stages of a TTI, behind the Radio interface."""

from collections.abc import Iterable, Mapping
from time import monotonic_ns

import numpy as np
from msgspec.structs import replace

from ranloop.agents.emulated.air import Air
from ranloop.agents.emulated.feature import Cells, Downlink, Steering, find_feature
from ranloop.agents.emulated.mac import Mac
from ranloop.agents.emulated.population import Population, populate
from ranloop.agents.emulated.receiver import Receivers
from ranloop.agents.emulated.replayed import ReplayedChannel
from ranloop.agents.emulated.setup import EmulatedSetup, emulated_capabilities
from ranloop.agents.emulated.state import FEEDBACK_TTIS, TOTALS, UE
from ranloop.agents.emulated.traffic import Arrivals
from ranloop.agents.radio import Tti
from ranloop.base.arrays import AnyArray, BoolArray, Float32Array
from ranloop.base.compiled import kernel


def open_emulated(setup: EmulatedSetup, lockstep: bool) -> "EmulatedRadio":
    population = populate(setup)
    lanes = {name: find_feature(name).lane_width(setup, settings) for name, settings in setup.features.items()}
    # A few TTIs on an air of its own loads every kernel, so that none compiles in the run.
    EmulatedRadio(setup, population, Air(setup, lanes, private=True), lockstep=False).warm_up()
    return EmulatedRadio(setup, population, Air(setup, lanes), lockstep)


class EmulatedRadio:
    """Runs each TTI of an agent's cells: packets arrive, earlier blocks are decoded, and the MAC schedules."""

    def __init__(self, setup: EmulatedSetup, population: Population, air: Air, lockstep: bool) -> None:
        count = len(setup.cells)
        self._air, self._lockstep = air, lockstep
        self._replayed = ReplayedChannel(setup.cqi, setup, population) if setup.cqi else None
        population = self._replayed.population if self._replayed else population
        kinds = {name: find_feature(name) for name in setup.features}
        steering = {name: kind for name, kind in kinds.items() if issubclass(kind, Steering)}
        guests = sum(kind.guest_places(setup.features[name]) for name, kind in steering.items())
        self._ues = np.zeros((count, setup.ues_per_cell + guests), UE)
        self._ues["weight"] = 1
        self._totals = np.zeros(count, TOTALS)
        backlog_bits, levels = np.zeros(self._ues.shape, np.int64), np.ones(count, np.float32)
        cells = Cells(
            setup,
            population,
            air,
            backlog_bits[:, : setup.ues_per_cell],
            self._totals,
            levels,
            np.zeros((count, setup.ues_per_cell), np.int64),
        )
        self._arrivals = Arrivals(setup, cells.backlog_bits, self._totals)
        downlink = Downlink(
            replace(setup, ues_per_cell=setup.ues_per_cell + guests), population.with_guests(guests), air, backlog_bits,
            self._totals, levels.copy() if steering else levels, cells.delivered_bits, self._ues,
            self._arrivals.offered_bits,
        )  # fmt: skip
        self._receivers = Receivers(downlink, self._ues, self._replayed)
        self._mac = Mac(downlink, self._ues)
        # It steps last, so that it sees all that was sent.
        self.features = {
            name: kinds[name](downlink if name in steering else cells, setup.features[name])
            for name in sorted(kinds, key=steering.__contains__)
        }
        self._steering = next((each for each in self.features.values() if isinstance(each, Steering)), None)
        self._observer = {name: feature for feature in self.features.values() for name in feature.observes}
        self.capabilities = emulated_capabilities(count, setup.ues_per_cell, self.features)
        self._masks = np.ones((count, setup.rbs), bool)
        self._ticket = 0
        self._restrict()

    def warm_up(self) -> None:
        for tti in range(FEEDBACK_TTIS + 1):
            self._air.has(tti)
            self.step(tti)
        for name in self._observer:
            self.observe(name)
        for feature in self.features.values():
            feature.warm_up()
        self.sample(FEEDBACK_TTIS + 1)

    def step(self, tti: int) -> Tti | None:
        air, mac = self._air, self._mac
        if self._lockstep and not air.has(tti - FEEDBACK_TTIS):
            return None
        started_ns = monotonic_ns()
        air.listen(tti - FEEDBACK_TTIS)
        self._arrivals.arrive(tti)
        if self._steering:
            self._steering.route(tti)
        self._receivers.receive(tti, *mac.grants(tti - FEEDBACK_TTIS))
        emission = air.emission(tti)
        mac.schedule(tti, self._receivers.cqi_db, emission)
        for feature in self.features.values():
            feature.step(tti, emission)
        _audit(emission, self._permitted, self._totals)
        air.publish(tti)
        return Tti(tti, mac.load.tobytes(), started_ns, self._ticket)

    def observe(self, name: str) -> AnyArray:
        return self._observer[name].observe(name)

    def apply(self, ticket: int, arrays: Mapping[str, AnyArray]) -> None:
        masks, edge = arrays.get("masks"), arrays.get("edge")
        if masks is not None and masks.shape != self._masks.shape:
            raise ValueError(f"masks are {masks.shape}, not {self._masks.shape}")
        if edge is not None and not (edge.shape == (len(self._masks), 2) and (edge.real >= 0).all()):
            raise ValueError("edge is not a first RB and a share of UEs for each cell")
        for feature in self.features.values():
            if not arrays.keys().isdisjoint(feature.obeys):
                feature.apply(arrays)
        if masks is not None:
            self._masks = masks.astype(bool)
        if edge is not None:
            self._mac.set_aside(edge.real)
        self._restrict()
        self._ticket = ticket

    def release(self, names: Iterable[str]) -> None:
        names = set(names)
        for feature in self.features.values():
            if not names.isdisjoint(feature.obeys):
                feature.release(names)
        if "masks" in names:
            self._masks = np.ones_like(self._masks)
        if "edge" in names:
            self._mac.set_aside(None)
        self._restrict()

    def sample(self, ttis: int) -> tuple[dict[str, AnyArray], AnyArray]:
        columns = {
            f"{name}.{figure}": column
            for name, feature in self.features.items()
            for figure, column in feature.sample(ttis).items()
        }
        totals, blocks = self._totals.copy(), self._ues["blocks"]
        served = blocks > 0
        ue_sinr_db = self._ues["sinr_sum_db"] / np.maximum(blocks, 1).astype(np.float32)
        columns |= {name: totals[name] / ttis for name in ("request_rbs", "mask_rbs", "used_rbs")}
        columns |= {name: totals[name] for name in ("blocks", "failed_blocks", "mask_violations")}
        for name in ("offered", "carried", "dropped"):
            columns[f"{name}_mbps"] = totals[f"{name}_bits"] / (1000 * ttis)
        columns["backlog_kbit"] = totals["waiting_bits"] / (1000 * ttis)
        with np.errstate(invalid="ignore"):
            columns["sinr_db"] = ue_sinr_db.sum(axis=1) / served.sum(axis=1)
        self._totals[:] = self._ues["blocks"] = self._ues["sinr_sum_db"] = 0
        return columns, ue_sinr_db[served]

    def counters(self) -> dict[str, int]:
        return {"air_inexact_ttis": self._air.inexact_ttis} | (self._replayed.counters() if self._replayed else {})

    def close(self, run_ended: bool = True) -> None:
        self._air.close()

    def _restrict(self) -> None:
        own = self._permitted = self._masks
        for feature in self.features.values():
            if feature.reserved is not None:
                own, self._permitted = own & ~feature.reserved, self._permitted | feature.reserved
        self._mac.restrict(own)


@kernel
def _audit(emission: Float32Array, permitted: BoolArray, totals: AnyArray) -> None:
    """Counts from what went on the air, so that it does not take the scheduler's word."""
    for cell in range(len(permitted)):
        outside = np.int32(0)
        for rb in range(permitted.shape[1]):
            outside += np.int32((emission[cell, rb] > 0) & ~permitted[cell, rb])
        totals[cell].mask_violations += outside
