"""Packets arriving in each UE's queue.

Each cell has a clock that counts the bits offered to one of its UEs, and packets fall due on that clock. So the
load may change at any TTI, and a cell with no packet due costs one comparison. Where each UE has a load of its own,
the clock stands still and the UE's packets come towards it.
"""

import math

import numpy as np

from ranloop.agents.emulated.draws import Purpose, streams, uniform
from ranloop.agents.emulated.load import Load
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.base.arrays import AnyArray, FloatArray, IntArray
from ranloop.base.compiled import fixed_types, inlined, kernel

_SOURCE = np.dtype([("clock_bits", "f8"), ("next_due_bits", "f8"), ("next_switch_tti", "f8")])


class Arrivals:
    def __init__(self, setup: EmulatedSetup, backlog_bits: IntArray, totals: AnyArray) -> None:
        self._traffic = traffic = setup.traffic
        self._backlog_bits, self._totals = backlog_bits, totals
        self.offered_bits = np.zeros(backlog_bits.shape, np.int64)  # [cell, ue], since the start
        self.admitted_bits = np.zeros(backlog_bits.shape, np.int64)  # those of them that the queue had room for
        self.away_bits = np.zeros(backlog_bits.shape, np.int64)  # as in Downlink
        self._load, self._bits_per_mbps = Load(setup), setup.numerology.bits_per_mbps
        self._draws = streams(setup.seed, Purpose.TRAFFIC, setup.cells)
        self._sources = np.zeros(len(setup.cells), _SOURCE)
        self._due_bits = np.zeros(backlog_bits.shape)  # infinite while a UE is off
        self._switch_tti = np.full(backlog_bits.shape, math.inf)
        bursty = traffic.pattern == "on_off"
        self._duty = traffic.on_ttis / (traffic.on_ttis + traffic.off_ttis) if bursty else 1.0
        self._started, self._arrive = False, fixed_types(_arrive)

    def change(self, setup: EmulatedSetup) -> None:
        self._load = Load(setup)

    def arrive(self, tti: int) -> None:
        traffic = self._traffic
        gap_bits, regular = traffic.packet_bits * self._duty, traffic.pattern == "constant"
        if not self._started:
            self._started = True
            _start(
                tti, self._due_bits, self._switch_tti, self._draws, gap_bits, regular, self._duty,
                traffic.on_ttis, traffic.off_ttis,
            )  # fmt: skip
        self._arrive(
            tti, self._sources, self._due_bits, self._switch_tti, self._draws, self._load.mbps(tti),
            self._bits_per_mbps, gap_bits, regular, traffic.on_ttis, traffic.off_ttis, traffic.packet_bits,
            traffic.buffer_bits, self._backlog_bits, self.offered_bits, self.admitted_bits, self.away_bits,
            self._totals,
        )  # fmt: skip


@inlined
def _exponential(draws: AnyArray, cell: int, mean: float) -> float:
    return -mean * math.log(uniform(draws, cell))


@kernel
def _start(
    tti: int, due_bits: FloatArray, switch_tti: FloatArray, draws: AnyArray,
    gap_bits: float, regular: bool, duty: float, on_ttis: float, off_ttis: float,
) -> None:  # fmt: skip
    """Every source starts in its steady state, so the first second offers as much as any other."""
    for cell, ue in np.ndindex(due_bits.shape):
        on = uniform(draws, cell) < duty
        first_bits = gap_bits * uniform(draws, cell) if regular else _exponential(draws, cell, gap_bits)
        due_bits[cell, ue] = first_bits if on else math.inf
        if duty < 1:
            switch_tti[cell, ue] = tti + _exponential(draws, cell, on_ttis if on else off_ttis)


@kernel
def _arrive(
    tti: int, sources: AnyArray, due_bits: FloatArray, switch_tti: FloatArray, draws: AnyArray,
    rates_mbps: FloatArray, bits_per_mbps: float, gap_bits: float, regular: bool, on_ttis: float, off_ttis: float,
    packet_bits: int, buffer_bits: int, backlog_bits: IntArray, offered_bits: IntArray, admitted_bits: IntArray,
    away_bits: IntArray, totals: AnyArray,
) -> None:  # fmt: skip
    cells, ues = due_bits.shape
    for cell in range(cells):
        source = sources[cell]
        if tti >= source.next_switch_tti:
            source.next_switch_tti, source.next_due_bits = math.inf, 0.0
            for ue in range(ues):
                while switch_tti[cell, ue] <= tti:
                    on = due_bits[cell, ue] == math.inf
                    due_bits[cell, ue] = source.clock_bits + _exponential(draws, cell, gap_bits) if on else math.inf
                    switch_tti[cell, ue] += _exponential(draws, cell, on_ttis if on else off_ttis)
                source.next_switch_tti = min(source.next_switch_tti, switch_tti[cell, ue])

        if rates_mbps.shape[1] == 1:
            source.clock_bits += rates_mbps[cell, 0] * bits_per_mbps / ues
        else:
            source.next_due_bits = 0.0
            for ue in range(ues):
                due_bits[cell, ue] -= rates_mbps[cell, ue] * bits_per_mbps
        if source.clock_bits < source.next_due_bits:
            continue
        clock_bits, next_due_bits = source.clock_bits, math.inf
        for ue in range(ues):
            while due_bits[cell, ue] <= clock_bits:
                due_bits[cell, ue] += gap_bits if regular else _exponential(draws, cell, gap_bits)
                totals[cell].offered_bits += packet_bits
                offered_bits[cell, ue] += packet_bits
                if backlog_bits[cell, ue] + away_bits[cell, ue] + packet_bits <= buffer_bits:
                    backlog_bits[cell, ue] += packet_bits
                    admitted_bits[cell, ue] += packet_bits
                else:
                    totals[cell].dropped_bits += packet_bits
            next_due_bits = min(next_due_bits, due_bits[cell, ue])
        source.next_due_bits = next_due_bits
