"""Learns the interference matrix: the cells send one at a time, and the UEs of the others report their CQI."""

from collections.abc import Mapping, Sequence

import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray
from ranloop.base.errors import RunError
from ranloop.hw.radio.link import lte_link
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation

_BEST_CQI = 15
_SETTLING_SHARE = 0.4  # of a turn, while the UEs' reports still remember the last
_SILENT_SHARE, _BUSY_SHARE = 0.05, 0.6  # of the band


class Probe(Controller):
    """Its metrics are `sender`, the share of the band that this `used`, and each cell's mean 1/SINR as `heard_N`."""

    observes, inline = ("ue_rnti", "ue_cqi"), True

    def __init__(self, turn_periods: int) -> None:
        self._turn_periods = turn_periods
        self._link = lte_link(1)  # NR's first table of CQIs is the same

    def decide(self, observation: Observation) -> Decision:
        masks = np.zeros((self.network.cells, observation.rbs), bool)
        masks[observation.period // self._turn_periods % len(masks)] = True
        return Decision({"masks": masks}, self._measure(observation))

    def _measure(self, observation: Observation) -> dict[str, float]:
        turn, into = divmod(observation.period - 1, self._turn_periods)
        sender, used = turn % self.network.cells, observation.used_rbs / observation.rbs
        alone = observation.present.all() and (np.delete(used, sender) < _SILENT_SHARE).all()
        if turn < 0 or into < _SETTLING_SHARE * self._turn_periods or not alone:
            return {}
        cqis, there = observation.arrays["ue_cqi"], observation.arrays["ue_rnti"] > 0
        # A CQI stands for the middle of its range. The best has no upper end, and so says that nothing was heard.
        impairments = 10 ** (-self._link.cqi_sinr_db(cqis + 0.5) / 10) * (cqis < _BEST_CQI)
        heard = {
            f"heard_{cell}": float(row[ues].mean())
            for cell, (row, ues) in enumerate(zip(impairments, there, strict=True))
            if ues.any()
        }
        return {"sender": sender, "used": float(used[sender]), **heard}


def learned_matrix(metrics: Mapping[str, AnyArray], names: Sequence[str], downlink_share: float) -> FloatArray:
    """[cell, cell], linear; the row disturbs the column. `metrics` are the Probe's by period, or NaN."""
    senders, heard = metrics.get("sender", np.zeros(0)), np.zeros((len(names), len(names)))
    for sender, name in enumerate(names):
        turns = senders == sender
        if not turns.any():
            raise RunError(f"{name} never sent alone; see that every cell's agent runs, or make --turn longer")
        if (used := metrics["used"][turns].mean() / downlink_share) < _BUSY_SHARE:
            raise RunError(
                f"{name} used only {used:.0%} of its band; send its UEs more than it can carry, and probe again"
            )
        for cell, listener in enumerate(names):
            values = metrics.get(f"heard_{cell}", np.full(len(turns), np.nan))[turns]
            if np.isnan(values).all():
                raise RunError(f"{listener} had no UE while {name} sent; attach one to every cell, and probe again")
            heard[sender, cell] = np.nanmean(values)
    # While a cell itself sends, its UEs hear just the noise and the others' reference signals.
    return np.maximum(0, heard - np.diag(heard))


def matrix_text(matrix: FloatArray, names: Sequence[str]) -> str:
    """As scheduler.interference reads it."""
    rows = [
        [name, *(f"{10 * np.log10(value):.1f}" if value > 0 else "-" for value in row)]
        for name, row in zip(names, matrix, strict=True)
    ]
    return "".join(",".join(row) + "\n" for row in [["dB", *names], *rows])
