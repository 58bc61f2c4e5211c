"""What each cell has used and asked for lately, from its reports of every TTI."""

import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray
from ranloop.base.compiled import kernel
from ranloop.orchestrator.controllers.interface import Observation

_USE_MEMORY_S, _REQUEST_MEMORY_S = 0.5, 0.3
_TINY = 1e-30  # keeps what is forgotten out of the denormals, which are slow


class UsageTracker:
    """Its memory is in radio time, so it does not depend on the period. A cell that is silent keeps its figures."""

    def __init__(self, cells: int, rbs: int, slot_s: float, downlink_share: float) -> None:
        self._memories_ttis = _USE_MEMORY_S / slot_s, _REQUEST_MEMORY_S / slot_s
        self._downlink_share = downlink_share
        self._ttis = np.zeros(cells)
        self._used = np.zeros((cells, rbs + 1))  # the share of TTIs in which it used each number of RBs
        self._request = np.zeros((2, cells))  # the mean, and the mean square
        self.request_rbs = self._request[0]  # [cell]
        self.used_rbs = np.zeros(cells)  # [cell]: the mean over the slots that have a downlink

    def update(self, observation: Observation) -> None:
        first = 0
        for window in observation.windows:
            if len(window):
                # One type and layout, so that no period has to compile.
                _add(
                    window.astype(np.int64, "C"), first, *self._memories_ttis, self._downlink_share, self._ttis,
                    self._used, self._request, self.used_rbs,
                )  # fmt: skip
            first += window.shape[2]

    @property
    def busy(self) -> FloatArray:
        """[cell, rb]: the share of downlink slots in which it used more than so many RBs."""
        return _busy(self._used, self._downlink_share)

    @property
    def request_deviation_rbs(self) -> FloatArray:
        return _deviation(self._request)


@kernel
def _add(
    window: AnyArray, first: int, use_memory: float, request_memory: float, downlink_share: float, ttis: FloatArray,
    used: FloatArray, request: FloatArray, used_rbs: FloatArray,
) -> None:  # fmt: skip
    count, rbs = len(window), used.shape[1] - 1
    for column in range(window.shape[2]):
        cell = first + column
        ttis[cell] += count
        # Until there is a history, the plain mean of the TTIs so far.
        use_gain = min(1.0, count / min(use_memory, ttis[cell]))
        request_gain = min(1.0, count / min(request_memory, ttis[cell]))
        for index in range(rbs + 1):
            used[cell, index] = used[cell, index] * (1 - use_gain) + _TINY
        for moment in range(2):
            request[moment, cell] = request[moment, cell] * (1 - request_gain) + _TINY
        for tti in range(count):
            used[cell, min(window[tti, 1, column], rbs)] += use_gain / count
            request[0, cell] += request_gain / count * window[tti, 0, column]
            request[1, cell] += request_gain / count * window[tti, 0, column] ** 2
        total = 0.0
        for index in range(rbs + 1):
            total += index * used[cell, index]
        used_rbs[cell] = total / downlink_share


@kernel
def _busy(used: FloatArray, downlink_share: float) -> FloatArray:
    busy = np.empty((len(used), used.shape[1] - 1))
    for cell in range(len(used)):
        share = 0.0
        for rb in range(busy.shape[1] - 1, -1, -1):
            share += used[cell, rb + 1]
            busy[cell, rb] = min(share / downlink_share, 1)
    return busy


@kernel
def _deviation(moments: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0)))
