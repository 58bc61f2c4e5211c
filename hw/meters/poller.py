"""Reads a meter on a thread of its own, since one query may take longer than many TTIs."""

import logging
import math
import threading
from collections import deque
from time import monotonic, sleep

from ranloop.hw.meters.meter import Meter, MeterError

log = logging.getLogger(__name__)

_FIRST_COUNT_S = 0.1
_STANDS_FOR_READINGS = 3
_MOST_READINGS = 100_000


def first_reading_w(meter: Meter) -> float:
    while (watts := meter.read_w()) is None:
        sleep(_FIRST_COUNT_S)
    return watts


class Poller:
    def __init__(self, meter: Meter, interval_s: float) -> None:
        """Raises MeterError unless the meter gives a first reading."""
        first_reading_w(meter)
        self.failures = 0
        self._meter, self._interval_s = meter, interval_s
        # Watts, the seconds that they stand for, and when those ended. A deque needs no lock to wait on.
        self._readings: deque[tuple[float, float, float]] = deque(maxlen=_MOST_READINGS)
        self._latest_w, self._stale_s = math.nan, 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._poll, name="meter", daemon=True)
        self._thread.start()

    def take_w(self) -> float:
        """The mean over time of the readings since the last call. With none, a recent one; or else NaN."""
        energy_j = covered_s = 0.0
        while self._readings:
            self._latest_w, span_s, ended_s = self._readings.popleft()
            self._stale_s = ended_s + _STANDS_FOR_READINGS * max(span_s, self._interval_s)
            if not math.isnan(self._latest_w):
                energy_j, covered_s = energy_j + self._latest_w * span_s, covered_s + span_s
        if covered_s:
            return energy_j / covered_s
        return self._latest_w if monotonic() < self._stale_s else math.nan

    def forget(self) -> None:
        self._readings.clear()
        self._latest_w = math.nan

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _poll(self) -> None:
        asked_s = ended_s = monotonic()
        failing = False
        while not self._closing.wait(asked_s + self._interval_s - monotonic()):
            asked_s = monotonic()
            try:
                watts = self._meter.read_w()
            except MeterError as error:
                if not failing:
                    log.warning("a power meter failed: %s", error)
                self.failures += 1
                watts = None
            failing, started_s, ended_s = watts is None, ended_s, monotonic()
            self._readings.append((math.nan if watts is None else watts, ended_s - started_s, ended_s))
        self._meter.close()
