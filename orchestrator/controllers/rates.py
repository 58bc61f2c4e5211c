"""Each UE's offered rate, from counts of its bits.

A UE gets few packets in a period, so its rate is a slow mean. A cell gets many, so a rise of its total can be told from
chance, and is followed at once.
"""

import math

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray

_CLEAR_RISE = 1.3


class OfferedRates:
    def __init__(self, cells: int, ues: int, smoothing_s: float, slot_s: float) -> None:
        self._smoothing_s, self._ttis_per_s = smoothing_s, 1 / slot_s
        self._bits = np.zeros((cells, ues), np.int64)
        self._tti = np.zeros(cells, np.int64)
        self._rates_bps = np.zeros((cells, ues))

    def update(self, tti: int, offered_bits: IntArray, present: BoolArray) -> FloatArray:
        """[cell, ue], in bits a second. A cell that did not report keeps its rates."""
        for cell in np.flatnonzero(present & (tti > self._tti)):
            elapsed_s, rates_bps = (tti - self._tti[cell]) / self._ttis_per_s, self._rates_bps[cell]
            # An agent that was started again counts from nothing.
            restarted = (offered_bits[cell] < self._bits[cell]).any()
            latest_bps = (offered_bits[cell] - (0 if restarted else self._bits[cell])) / elapsed_s
            # Until there is a history, the plain mean of the run so far.
            gain = max(1 - math.exp(-elapsed_s / self._smoothing_s), 1 - self._tti[cell] / tti)
            rises = latest_bps.sum() > _CLEAR_RISE * rates_bps.sum()
            rates_bps += (1 if rises else gain) * (latest_bps - rates_bps)
            self._bits[cell], self._tti[cell] = offered_bits[cell], tti
        return self._rates_bps
