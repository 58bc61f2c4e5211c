"""How a cell's RBs are shared among its UEs: the baseline weight policies, and slices."""

import numpy as np

from ranloop.hw.radio.lte import CQI_EFFICIENCY
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.testbed import Testbed

_RATES = np.append(0, CQI_EFFICIENCY)  # by CQI; only their order and rough ratios matter, so they serve NR too
_FAIRNESS_S = 0.1
_RANK_RATIO = 0.1
_LAST_RANK = 30  # keeps a weight within single precision


class UeWeights(Controller):
    """Each policy ranks a cell's UEs, and a UE weighs a tenth of the one before it."""

    name, plans, inline = "weights", ("ue_weights",), True
    observes = ("ue_rnti", "ue_cqi", "ue_backlog_bytes", "ue_carried_bytes")

    def __init__(self, testbed: Testbed) -> None:
        settings = testbed.config.scheduler
        self._policy, self.period_ttis = str(settings.weights), settings.weights_period_ttis
        self.labels = {"method": self._policy}
        self._gain = min(1, self.period_ttis * testbed.config.slot_s / _FAIRNESS_S)
        self._rntis, self._served_bytes = np.zeros(1), np.zeros(1)

    def decide(self, observation: Observation) -> Decision:
        if any(name not in observation.arrays for name in self.observes):
            return Decision({})
        rntis, cqis, backlog_bytes, carried_bytes = (observation.arrays[name] for name in self.observes)
        # A UE that has taken another's place starts without its history.
        served_bytes = np.where(rntis == self._rntis, self._served_bytes, 0)
        self._rntis, self._served_bytes = rntis, served_bytes + self._gain * (carried_bytes - served_bytes)
        scores = _RATES[np.clip(cqis, 0, 15)]
        if self._policy == "proportional_fair":
            scores = scores / (self._served_bytes + 1)
        elif self._policy == "max_weight":
            scores = scores * backlog_bytes
        ranks = (scores[:, None, :] > scores[:, :, None]).sum(axis=2)
        return Decision({"ue_weights": (rntis > 0) * _RANK_RATIO ** np.minimum(ranks, _LAST_RANK)})


class SliceShares(Controller):
    """Gives UEs to the config's slices in the order in which they came, and keeps each where it is."""

    name, plans, observes, inline = "slices", ("ue_slice", "slice_shares"), ("ue_rnti",), True

    def __init__(self, testbed: Testbed) -> None:
        slices, cells = testbed.config.slices, len(testbed.stations)
        self.period_ttis = testbed.config.scheduler.period_ttis
        self._slice_of_place = np.repeat(np.arange(len(slices)), [each.ues for each in slices]).tolist()
        self._shares = np.tile([each.share for each in slices], (cells, 1))
        self._places: list[dict[int, int]] = [{} for _ in range(cells)]  # by RNTI
        self._rntis = self._slices = np.zeros(0, np.int64)

    def decide(self, observation: Observation) -> Decision:
        if (rntis := observation.arrays.get("ue_rnti")) is None:
            return Decision({})
        if not np.array_equal(rntis, self._rntis):
            self._rntis, self._slices = rntis, np.full(rntis.shape, -1)
            for cell in np.flatnonzero(observation.present):
                listed = rntis[cell].tolist()
                places = {rnti: place for rnti, place in self._places[cell].items() if rnti in listed}
                free = sorted({*range(len(self._slice_of_place))} - {*places.values()})
                places |= zip((rnti for rnti in listed if rnti and rnti not in places), free, strict=False)
                self._places[cell] = places
                self._slices[cell] = [self._slice_of_place[places[rnti]] if rnti in places else -1 for rnti in listed]
        return Decision({"ue_slice": self._slices, "slice_shares": self._shares})
