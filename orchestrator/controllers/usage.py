"""What each cell has used and asked for lately, from its reports of every TTI."""

import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray
from ranloop.base.compiled import kernel
from ranloop.orchestrator.controllers.interface import Observation

_USE_MEMORY_S, _REQUEST_MEMORY_S = 0.5, 0.3


class UsageTracker:
    """Its memory is in radio time, so it does not depend on the period. A cell that is silent keeps its figures."""

    def __init__(self, cells: int, rbs: int, slot_s: float, downlink_share: float) -> None:
        self._memories_ttis = _USE_MEMORY_S / slot_s, _REQUEST_MEMORY_S / slot_s
        self._downlink_share = downlink_share
        self._ttis = np.zeros(cells)
        self._used = np.zeros((cells, rbs + 1))  # the share of TTIs in which it used each number of RBs
        self._request = np.zeros((cells, 2))  # the mean, and the mean square

    def update(self, observation: Observation) -> None:
        first = 0
        for window in observation.windows:
            if len(window):
                # One type and layout, so that no period has to compile.
                _add(
                    np.array(window, np.int64, order="C"),
                    first,
                    *self._memories_ttis,
                    self._ttis,
                    self._used,
                    self._request,
                )
            first += window.shape[2]

    @property
    def used_rbs(self) -> FloatArray:
        """[cell]: the mean over the slots that have a downlink."""
        return self._used @ np.arange(self._used.shape[1]) / self._downlink_share

    @property
    def busy(self) -> FloatArray:
        """[cell, rb]: the share of downlink slots in which it used more than so many RBs."""
        return np.minimum(self._used[:, :0:-1].cumsum(axis=1)[:, ::-1] / self._downlink_share, 1)

    @property
    def request_rbs(self) -> FloatArray:
        return self._request[:, 0].copy()

    @property
    def request_deviation_rbs(self) -> FloatArray:
        return np.asarray(np.sqrt(np.maximum(self._request[:, 1] - self._request[:, 0] ** 2, 0)))


@kernel
def _add(
    window: AnyArray, first: int, use_memory: float, request_memory: float, ttis: FloatArray, used: FloatArray,
    request: FloatArray,
) -> None:  # fmt: skip
    count, rbs = len(window), used.shape[1] - 1
    for column in range(window.shape[2]):
        cell = first + column
        ttis[cell] += count
        # Until there is a history, the plain mean of the TTIs so far.
        use_gain = min(1.0, count / min(use_memory, ttis[cell]))
        request_gain = min(1.0, count / min(request_memory, ttis[cell]))
        for index in range(rbs + 1):
            used[cell, index] *= 1 - use_gain
        for moment in range(2):
            request[cell, moment] *= 1 - request_gain
        for tti in range(count):
            used[cell, min(window[tti, 1, column], rbs)] += use_gain / count
            request[cell, 0] += request_gain / count * window[tti, 0, column]
            request[cell, 1] += request_gain / count * window[tti, 0, column] ** 2
