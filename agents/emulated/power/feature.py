"""Reports what each UE hears and is offered, and gives the downlink the plan's powers, shares and stations."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from ranloop.agents.emulated.feature import Downlink, Steering
from ranloop.agents.emulated.population import populate
from ranloop.agents.emulated.power.handover import FIELDS, LINK, Network, Places, away, host, hosted, publish, send_away
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.agents.protocol.power import OBSERVATIONS, PLAN
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray
from ranloop.base.compiled import fixed_types, kernel

_LANE = "power"
_REPORTED = 8  # the most neighbours in an LTE measurement report
_FAINTEST = 1e-30


class PowerPlanning(Steering):
    observes = OBSERVATIONS
    obeys = PLAN

    @staticmethod
    def guest_places(settings: dict[str, Any]) -> int:
        return int(settings["guests"])

    @staticmethod
    def lane_width(setup: EmulatedSetup, settings: dict[str, Any]) -> int:
        return int(FIELDS * (setup.ues_per_cell + settings["guests"])) if settings["guests"] else 0

    def __init__(self, cells: Downlink, settings: dict[str, Any]) -> None:
        setup, population, network_cells = cells.setup, cells.population, cells.setup.shares[-1]
        self._cells, self._guests, self._fall_ttis = cells, settings["guests"], settings["fall_ttis"]
        self._own_ues = own = cells.offered_bits.shape[1]
        self._homes = np.repeat(setup.cells, own).reshape(-1, own)
        self._links = np.zeros(cells.ues.shape, LINK)
        self._places = Places(self._links, cells.ues, cells.backlog_bits, cells.delivered_bits, *Network.of(population))
        if self._guests:
            self._network = Network.of(populate(replace(setup, shares=[0, network_cells], share=0, ues_per_cell=own)))
            self._heard = np.zeros((network_cells, own + self._guests, FIELDS), np.float32)

        count, interference = min(_REPORTED, population.interferer.shape[-1] - 1), population.interference[:, :own]
        self._stations = np.dstack([self._homes, population.interferer[:, :own, :count]]).astype("<i2")
        snr = np.dstack([population.signal[:, :own], interference[..., :count], interference[..., count:].sum(axis=2)])
        self._snr_db = np.rint(10 * np.log10(np.maximum(snr, _FAINTEST))).astype("<i2")

        models = [setup.layout.stations[cell].power for cell in setup.cells]
        self._nominal_w = np.array([10 ** (model.tx_dbm / 10 - 3) / setup.rbs for model in models])
        self._base_w, self._per_rb_w = np.array([(model.base_w, model.per_rb_w) for model in models]).T
        self._sums = np.zeros((2, len(models)))  # over TTIs: of what was sent on all RBs, and of the level
        self._targets, self._falls = np.ones((2, len(models)), np.float32)  # the planned level, and a TTI's factor
        self._send_away, self._host, self._publish = fixed_types(send_away), fixed_types(host), fixed_types(publish)
        self.release(PLAN)

    def route(self, tti: int) -> None:
        if self._guests:
            cells, heard, first = self._cells, self._heard, self._cells.setup.cells.start
            cells.air.listen_to(_LANE, tti - FEEDBACK_TTIS, heard.reshape(len(heard), -1))
            self._send_away(
                first, FEEDBACK_TTIS, heard, self._places, cells.away_bits, cells.delivery_lag_ttis, cells.totals
            )
            self._host(tti, first, cells.setup.retransmission_ttis, heard, self._network, self._places, cells.totals)

    def step(self, tti: int, emission: Float32Array) -> None:
        _add_up_and_fall(emission, self._cells.levels, self._targets, self._falls, self._sums)
        if self._guests:
            self._publish(
                self._own_ues, self._places, self._cells.air.emission(tti, _LANE).reshape(len(emission), -1, FIELDS)
            )

    def observe(self, name: str) -> AnyArray:
        if name == "power_offered_bits":
            return self._cells.offered_bits
        if name == "power_queued_bits":
            return self._cells.backlog_bits[:, : self._own_ues] + self._cells.away_bits
        return self._stations if name == "power_stations" else self._snr_db

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        shapes = (self._homes.shape[:1], self._homes.shape, self._homes.shape)
        for name, shape in zip(PLAN, shapes, strict=True):
            if name not in arrays or arrays[name].shape != shape or np.iscomplexobj(arrays[name]):
                raise ValueError(f"a power plan needs {name}: real numbers of shape {shape}")
        levels, serving, shares = (arrays[name] for name in PLAN)
        if not (((levels >= _FAINTEST) & (levels <= 1)).all() and ((shares >= 0) & (shares <= 1)).all()):
            raise ValueError("power_levels are not above 0 and up to 1, or power_shares not from 0 to 1")
        if not (self._stations[..., : None if self._guests else 1] == serving[..., None]).any(axis=2).all():
            raise ValueError("power_serving names a station that the UE has not reported, or that takes no guests")
        self._obey(levels, serving, np.where(shares > 0, shares * self._own_ues, 1))

    def release(self, names: Iterable[str]) -> None:
        self._obey(1, self._homes, 1)

    def _obey(self, levels: AnyArray | int, serving: AnyArray, weights: AnyArray | int) -> None:
        # UEs average interference over time, so after a sudden fall of every power their CQI would be far too low.
        now, self._targets[:] = self._cells.levels, levels
        now[:] = np.maximum(now, self._targets) if self._fall_ttis else self._targets
        self._falls[:] = (self._targets.astype(float) / now) ** (1 / max(self._fall_ttis, 1))
        self._links["wanted"][:, : self._own_ues] = serving
        self._cells.ues["weight"][:, : self._own_ues] = weights

    def sample(self, ttis: int) -> dict[str, AnyArray]:
        (sent_rbs, level), own = self._sums / ttis, self._own_ues
        figures = {
            "radiated_w": sent_rbs * self._nominal_w,
            "drawn_w": self._base_w + sent_rbs * self._per_rb_w,
            "level": level,
            "away_ues": away(self._links[:, :own]).sum(axis=1),
            "guest_ues": hosted(self._links[:, own:]).sum(axis=1),
            "handovers_per_s": self._links["handovers"].sum(axis=1) * self._cells.setup.numerology.ttis_per_s / ttis,
        }
        self._sums[:] = self._links["handovers"] = 0
        return figures


@kernel
def _add_up_and_fall(
    emission: Float32Array, levels: Float32Array, targets: Float32Array, falls: Float32Array, sums: FloatArray
) -> None:
    for cell in range(len(emission)):
        for rb in range(emission.shape[1]):
            sums[0, cell] += emission[cell, rb]
        sums[1, cell] += levels[cell]
        levels[cell] = max(targets[cell], levels[cell] * falls[cell])


FEATURE = PowerPlanning
