"""The observations that cover a controller's period, worked out from the radios' running totals."""

from collections.abc import Sequence

import numpy as np

from ranloop.agents.protocol.vocabulary import DERIVED, RUNNING_TOTALS, radio_observations
from ranloop.base.arrays import AnyArray, FloatArray
from ranloop.hw.radio.layout import Station

# A real cell's periods differ in length by a few TTIs. One that seems longer than this follows a gap in the reports.
_LONGEST_PERIODS = 1.5


class PeriodFigures:
    """Keeps the totals at the end of one controller's last period, so it must be given every period once, in order."""

    def __init__(self, observes: Sequence[str], period_ttis: int, slot_s: float, stations: Sequence[Station]) -> None:
        self._observes: list[str] = []
        self.observe_also(observes)
        self._period_ttis, self._slot_s = period_ttis, slot_s
        self._base_w = np.array([station.power.base_w for station in stations])
        self._per_rb_w = np.array([station.power.per_rb_w for station in stations])
        self._before: dict[str, AnyArray] = {}

    def observe_also(self, observes: Sequence[str]) -> None:
        self._observes += [name for name in observes if name not in self._observes]
        self._names = [name for name in self._observes if name in DERIVED]
        self._sources = radio_observations(self._names)
        self._totals = [name for name in self._sources if name in RUNNING_TOTALS]
        self._unasked = [name for name in self._totals if name not in self._observes]

    def add_to(self, arrays: dict[str, AnyArray]) -> None:
        """`arrays` are the radios' own at the end of a period, with zeros for a cell that sent none."""
        if not self._names:
            return
        ttis, gains = self._gains({name: arrays[name] for name in self._sources})
        for name in self._unasked:
            del arrays[name]
        for name in self._names:
            arrays[name] = self._figure(name, ttis, gains)

    def _figure(self, name: str, ttis: int | FloatArray, gains: dict[str, AnyArray]) -> FloatArray:
        figure: FloatArray
        if name == "carried_mbps":
            figure = gains["total_carried_bytes"] * (8e-6 / self._slot_s / ttis)
        elif name == "power_w":
            figure = gains["total_power_rbs"] * self._per_rb_w / ttis + self._base_w
            if not isinstance(ttis, int):
                figure[np.isinf(ttis)] = 0
        elif name == "queue_delay_ms":
            # Little's law. Bytes that waited in a cell that carried none have waited for the whole period.
            waiting, carried = gains["total_backlog_bytes"], gains["total_carried_bytes"]
            figure = np.divide(waiting, carried, out=np.sign(waiting) * float(self._period_ttis), where=carried > 0)
            figure *= 1000 * self._slot_s
        else:
            figure = gains["ue_total_carried_bytes"].astype(float)
            if not isinstance(ttis, int):
                figure *= np.where(ttis > _LONGEST_PERIODS * self._period_ttis, self._period_ttis / ttis, 1)[:, None]
        return figure

    def _gains(self, now: dict[str, AnyArray]) -> tuple[int | FloatArray, dict[str, AnyArray]]:
        """The TTIs since each cell's last totals, infinite if it sent none, and what each total has gained."""
        before = self._before
        if len(before) < len(now):
            before = {name: np.zeros_like(array) for name, array in now.items()} | before
        if "ue_rnti" in now and now["ue_rnti"].tobytes() != before["ue_rnti"].tobytes():
            reordered = before | {"ue_total_carried_bytes": _by_rnti(before, now["ue_rnti"])}
        else:
            reordered = before
        gains = {name: now[name] - reordered[name] for name in self._totals}
        if (by_ue := gains.get("ue_total_carried_bytes")) is not None and by_ue.min(initial=0) < 0:
            # A UE that has come back under its old RNTI counts from 0 again.
            np.copyto(by_ue, now["ue_total_carried_bytes"], where=by_ue < 0)
        ttis = gains["total_ttis"]
        if set(ttis.tolist()) == {self._period_ttis}:
            self._before = now
            return self._period_ttis, gains

        absent, restarted = now["total_ttis"] == 0, ttis < 0
        for name, gain in gains.items():
            gain[restarted] = now[name][restarted]
        self._before = {name: array.copy() for name, array in now.items()}
        for name, array in self._before.items():
            if array.shape == before[name].shape:
                array[absent] = before[name][absent]
        return np.where(ttis > 0, ttis, np.inf), gains


def _by_rnti(before: dict[str, AnyArray], rntis: AnyArray) -> AnyArray:
    """[cell, ue]: the earlier total of the UE that is now in each place, and 0 for a new one."""
    totals = np.zeros(rntis.shape, before["ue_total_carried_bytes"].dtype)
    for cell, row in enumerate(rntis.tolist()):
        earlier = dict(zip(before["ue_rnti"][cell].tolist(), before["ue_total_carried_bytes"][cell], strict=True))
        totals[cell] = [earlier.get(rnti, 0) if rnti else 0 for rnti in row]
    return totals
