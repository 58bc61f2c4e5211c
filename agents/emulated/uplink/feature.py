"""The uplink of an agent's cells: UEs send in every uplink slot, and the eNBs sound and decode them."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from ranloop.agents.emulated.draws import Purpose, generator
from ranloop.agents.emulated.feature import Cells, Feature
from ranloop.agents.emulated.setup import FEATURE_ARRAYS, EmulatedSetup
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.agents.emulated.uplink import mmse
from ranloop.agents.emulated.uplink.channel import make_channel
from ranloop.agents.emulated.uplink.settings import Settings
from ranloop.agents.emulated.uplink.terminals import Terminals
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray
from ranloop.hw.radio.eesm import effective_sinr
from ranloop.hw.radio.pusch import NO_MCS, block_success, mcs_table

_LANE = "uplink"
_DRAWN_SPANS = 4099  # a prime, so that the draws do not repeat in step with the round robin


class Uplink(Feature):
    observes, obeys = FEATURE_ARRAYS["uplink"]

    def __init__(self, cells: Cells, settings: dict[str, Any]) -> None:
        setup = cells.setup
        self._settings = msgspec.convert(settings, Settings)
        self._air, self._first_cell = cells.air, setup.cells.start
        self._shape = (len(setup.cells), self._settings.rbs, setup.ues_per_cell)
        self._channel = make_channel(setup, self._settings)
        self._numerology = setup.numerology
        self._table = mcs_table(self._settings.rbs, 0.0, setup.numerology.standard)
        self._terminals = Terminals(len(setup.cells), setup.ues_per_cell, self._settings, self._table.bits)
        self._heard_w = np.zeros((setup.shares[-1], self.lane_width(setup, settings)), np.float32)
        self._sent_mcs = np.full((FEEDBACK_TTIS + 1, *self._terminals.sums.shape), NO_MCS)
        # Nothing that a UE or a controller does depends on a decoding, so a fair draw of TTIs measures them all.
        rng = generator(setup.seed, Purpose.UPLINK, setup.shares[-1] + 1)
        self._drawn = rng.integers(self._settings.decode_one_in, size=_DRAWN_SPANS).tolist()
        self._decoded, self._succeeded, self._sinr_sum_db = np.zeros((3, *self._terminals.sums.shape))
        self._tti = self._sent_ttis = 0

    @staticmethod
    def lane_width(setup: EmulatedSetup, settings: dict[str, Any]) -> int:
        return int(settings["rbs"] * setup.ues_per_cell)

    def warm_up(self) -> None:
        cells, rbs, _ = self._shape
        self._terminals.grant(np.zeros(cells, int), np.ones((cells, rbs)), np.zeros(cells, int))
        self._decode(0)

    def step(self, tti: int, emission: Float32Array) -> None:
        self._tti = tti
        numerology, lane_w = self._numerology, self._air.emission(tti, _LANE)
        if numerology.has_uplink(tti):
            self._terminals.send(lane_w, self._sent_mcs[tti % len(self._sent_mcs)])
            self._sent_ttis += 1
        else:
            lane_w[:] = self._air.emission(tti - 1, _LANE)  # so that a sounding finds the latest uplink slot's
        if numerology.has_uplink(sent_tti := tti - FEEDBACK_TTIS):
            span, into = divmod(numerology.uplink_slots_before(sent_tti), self._settings.decode_one_in)
            if span >= 0 and into == self._drawn[span % _DRAWN_SPANS]:
                self._decode(sent_tti)

    def observe(self, name: str) -> AnyArray:
        settings, (cells, _, ues) = self._settings, self._shape
        ue = self._tti // settings.period_ttis % ues
        if name == "uplink_sounded":
            return np.full(cells, ue, np.int16)
        # The delay counts up to the next TTI, the first that a plan could rule.
        tti = self._tti + 1 - settings.csi_delay_ttis
        own_w, heard_w = self._on_air(tti)
        while not self._numerology.has_uplink(tti):
            tti -= 1
        if settings.take_turns:
            own_w = np.zeros_like(own_w)  # in its turn it has the cell to itself
        gains = mmse.sound(self._channel, tti, self._first_cell, own_w, heard_w, settings.exact_receiver, ue)
        return gains.astype(np.float32)

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        if not arrays.keys() >= set(self.obeys):
            raise ValueError(f"an uplink plan holds all of {', '.join(self.obeys)}")
        self._terminals.grant(*(arrays[name] for name in self.obeys))

    def sample(self, ttis: int) -> dict[str, AnyArray]:
        sums, decoded, numerology = self._terminals.sums, self._decoded, self._numerology
        radiated_w = sums["radiated_w"] / ttis
        terminal_w = self._settings.circuit_power_w + radiated_w
        with np.errstate(invalid="ignore"):
            success = self._succeeded.sum(axis=1) / decoded.sum(axis=1)
            own_success = np.where(decoded > 0, self._succeeded / decoded, success[:, None])
            # Bits a millisecond are kbit/s.
            sent_kbps = sums["bits"] / ttis * numerology.ttis_per_ms
            throughput_kbps = np.where(sent_kbps > 0, own_success * sent_kbps, 0.0)
            wanted_kbps = self._settings.min_bits * numerology.uplink_share * numerology.ttis_per_ms
            goodput_kbps = np.minimum(throughput_kbps, wanted_kbps)
            of_ues: dict[str, FloatArray] = {
                "terminal_mw": 1000 * terminal_w,
                "radiated_mw": 1000 * radiated_w,
                "sub_channels": sums["rbs"] / self._sent_ttis,
                "outage": sums["outage"] / self._sent_ttis,
                "throughput_kbps": throughput_kbps,
                "goodput_kbps": goodput_kbps,
                "throughput_mbit_per_j": throughput_kbps / terminal_w / 1000,
                "goodput_mbit_per_j": goodput_kbps / terminal_w / 1000,
            }
            figures = {name: values.mean(axis=1) for name, values in of_ues.items()} | {
                "mcs": sums["mcs"].sum(axis=1) / sums["blocks"].sum(axis=1),
                "block_error_rate": 1 - success,
                "sinr_db": self._sinr_sum_db.sum(axis=1) / decoded.sum(axis=1),
            }
        sums[:] = decoded[:] = self._succeeded[:] = self._sinr_sum_db[:] = self._sent_ttis = 0
        return figures

    def _on_air(self, tti: int) -> tuple[Float32Array, Float32Array]:
        """[cell, rb, ue]: the watts of this agent's cells in `tti`, and the network's as near to it as is known."""
        known_tti = min(tti, self._tti - FEEDBACK_TTIS)
        if known_tti < 0:
            self._heard_w[:] = 0
        self._air.listen_to(_LANE, known_tti, self._heard_w)
        return self._air.emission(tti, _LANE).reshape(self._shape), self._heard_w.reshape(-1, *self._shape[1:])

    def _decode(self, tti: int) -> None:
        sinr = mmse.decode(self._channel, tti, self._first_cell, *self._on_air(tti), self._settings.exact_receiver)
        mcs = self._sent_mcs[tti % len(self._sent_mcs)]
        sent, table = mcs != NO_MCS, self._table
        effective = effective_sinr(sinr.reshape(mcs.size, -1), table.beta[mcs.reshape(-1)]).reshape(mcs.shape)[sent]
        self._decoded += sent
        self._succeeded[sent] += block_success(effective / table.threshold[mcs[sent]])
        self._sinr_sum_db[sent] += 10 * np.log10(effective)


FEATURE = Uplink
