"""The observations that cover a controller's period, worked out from the radios' running totals."""

from collections.abc import Sequence

import numpy as np

from ranloop.agents.protocol.vocabulary import DERIVED, RUNNING_TOTALS, radio_observations
from ranloop.base.arrays import AnyArray, FloatArray
from ranloop.hw.radio.layout import Station

_CELL_TOTALS = ("total_ttis", "total_carried_bytes", "total_backlog_bytes", "total_power_rbs")
_CELL_FIGURES = ("carried_mbps", "queue_delay_ms", "power_w")
_NOTHING = (0, 0, 0, 0)
# A real cell's periods differ in length by a few TTIs. One that seems longer than this follows a gap in the reports.
_LONGEST_PERIODS = 1.5


class PeriodFigures:
    """Keeps the totals at the end of one controller's last period, so it must be given every period once, in order."""

    def __init__(self, observes: Sequence[str], period_ttis: int, slot_s: float, stations: Sequence[Station]) -> None:
        self._observes: list[str] = []
        self.observe_also(observes)
        self._period_ttis, self._slot_s = period_ttis, slot_s
        self._power = [(station.power.base_w, station.power.per_rb_w) for station in stations]
        self._zeros = [0] * len(stations)
        self._before: list[tuple[float, ...]] = [_NOTHING] * len(stations)  # each cell's _CELL_TOTALS
        self._ues_before: tuple[AnyArray, AnyArray] | None = None  # their RNTIs and totals

    def observe_also(self, observes: Sequence[str]) -> None:
        self._observes += [name for name in observes if name not in self._observes]
        sources = radio_observations(name for name in self._observes if name in DERIVED)
        self._totals = {name for name in sources if name in RUNNING_TOTALS}
        self._unasked = self._totals.difference(self._observes)
        self._figures = [(name, row) for row, name in enumerate(_CELL_FIGURES) if name in self._observes]

    def add_to(self, arrays: dict[str, AnyArray]) -> None:
        """`arrays` are the radios' own at the end of a period, with zeros for a cell that sent none."""
        if not self._totals:
            return
        # Plain numbers: with a period of one TTI and a few cells, NumPy's overhead would outweigh the radio's work.
        columns = [arrays[name].tolist() if name in self._totals else self._zeros for name in _CELL_TOTALS]
        if "ue_total_carried_bytes" in self._totals:
            arrays["ue_carried_bytes"] = self._ue_bytes(arrays["ue_rnti"], arrays["ue_total_carried_bytes"], columns[0])
        figures = np.array([self._of_cell(cell, now) for cell, now in enumerate(zip(*columns, strict=True))], order="F")
        for name, row in self._figures:
            arrays[name] = figures[:, row]
        for name in self._unasked:
            del arrays[name]

    def _of_cell(self, cell: int, now: tuple[float, ...]) -> tuple[float, float, float]:
        """Its _CELL_FIGURES."""
        before = self._before[cell]
        if now[0] in (0, before[0]):
            return 0.0, 0.0, 0.0
        if now[0] < before[0]:  # its radio has been started again
            before = _NOTHING
        self._before[cell] = now
        ttis, carried, waiting = now[0] - before[0], now[1] - before[1], now[2] - before[2]
        # Little's law. Bytes that waited in a cell that carried none have waited for the whole period.
        delay_ttis = waiting / carried if carried else self._period_ttis * (waiting > 0)
        base_w, per_rb_w = self._power[cell]
        power_w = base_w + per_rb_w * (now[3] - before[3]) / ttis
        return 8e-6 * carried / (ttis * self._slot_s), 1000 * self._slot_s * delay_ttis, power_w

    def _ue_bytes(self, rntis: AnyArray, totals: AnyArray, total_ttis: list[int]) -> FloatArray:
        old_rntis, old_totals = self._ues_before or (rntis, np.zeros_like(totals))
        same_ues = rntis.tobytes() == old_rntis.tobytes()
        gains: FloatArray = np.subtract(
            totals, old_totals if same_ues else _by_rnti(old_rntis, old_totals, rntis), dtype=float
        )
        # A UE that has come back under its old RNTI counts from 0 again.
        np.copyto(gains, totals, where=gains < 0)
        rntis, totals = rntis.copy(), totals.copy()
        for cell, now_ttis in enumerate(total_ttis):
            ttis = now_ttis - self._before[cell][0]
            if now_ttis == 0:
                if rntis.shape == old_rntis.shape:
                    rntis[cell], totals[cell] = old_rntis[cell], old_totals[cell]
            elif ttis < 0:
                gains[cell], ttis = totals[cell], now_ttis
            if ttis > _LONGEST_PERIODS * self._period_ttis:
                gains[cell] *= self._period_ttis / ttis
        self._ues_before = rntis, totals
        return gains


def _by_rnti(old_rntis: AnyArray, old_totals: AnyArray, rntis: AnyArray) -> AnyArray:
    """[cell, ue]: the earlier total of the UE that is now in each place, and 0 for a new one."""
    totals = np.zeros(rntis.shape, old_totals.dtype)
    for cell, row in enumerate(rntis.tolist()):
        earlier = dict(zip(old_rntis[cell].tolist(), old_totals[cell], strict=True))
        totals[cell] = [earlier.get(rnti, 0) if rnti else 0 for rnti in row]
    return totals
