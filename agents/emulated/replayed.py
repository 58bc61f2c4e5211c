"""A downlink whose SINR is that of a replayed CQI: flat over the band, and without modelled fading."""

from dataclasses import replace

import numpy as np

from ranloop.agents.emulated.playback import Playback
from ranloop.agents.emulated.population import Population
from ranloop.agents.emulated.setup import EmulatedSetup, ReplayedCqi
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.base.arrays import Float32Array, FloatArray

_CLEARANCE_DB = 0.001  # or rounding might measure a CQI just below its own threshold


class ReplayedChannel:
    def __init__(self, cqi: ReplayedCqi, setup: EmulatedSetup, population: Population) -> None:
        self._playback = Playback(cqi.replay, setup)
        self._link = setup.link()
        self._neighbours_count = cqi.interference == "emulated"
        self._ttis = 0
        interference = population.interference * np.float32(self._neighbours_count)
        # Over the noise, while every neighbour sends: the logged SINR is taken against this.
        self._floor = 1 + interference.sum(axis=2)
        # Its signal is that of each UE's mean CQI, by which ffr finds the edge UEs.
        self.population = replace(population, signal=self._signal(self._playback.means), interference=interference)
        self._recent = [self.population.signal] * (FEEDBACK_TTIS + 1)

    def advance(self, tti: int) -> tuple[Float32Array, Float32Array]:
        """Each UE's signal [cell, ue] in `tti`, and FEEDBACK_TTIS steps before."""
        self._ttis += 1
        now = self._signal(self._playback.values) if self._playback.seek(tti) else self._recent[-1]
        self._recent = [*self._recent[1:], now]
        return now, self._recent[0]

    def counters(self) -> dict[str, int]:
        """They tell a reader of the results that the SINR is the trace's, and whether masks could change it."""
        return {"cqi_replayed_ttis": self._ttis, "interference_ignored_ttis": self._ttis * (not self._neighbours_count)}

    def _signal(self, cqis: FloatArray) -> Float32Array:
        return np.asarray(self._floor * 10 ** ((self._link.cqi_sinr_db(cqis) + _CLEARANCE_DB) / 10), np.float32)
