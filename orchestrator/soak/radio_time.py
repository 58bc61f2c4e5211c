"""From the clock of the store's rows to that of a lab, which runs slower than real time on a busy host."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ranloop.base.arrays import FloatArray

READING_EVERY_S = 0.5


class RadioTime:
    """Times are in seconds from the start. Without a lab, the two clocks are taken to be one."""

    def __init__(self, facts: dict[str, Any]) -> None:
        self._wall_s, self._radio_s = np.array(facts.get("lab_clock", []), float).reshape(-1, 2).T

    @property
    def end_s(self) -> float:
        """The lab's last reading, in radio time."""
        return float(self._radio_s.max(initial=0))

    def at(self, times_s: ArrayLike) -> FloatArray:
        wall_s = np.asarray(times_s, float)
        return np.asarray(np.interp(wall_s, self._wall_s, self._radio_s)) if len(self._wall_s) else wall_s

    def most_between(self, first_s: float, last_s: float) -> float:
        """An upper bound, since the lab's speed between two readings is not known."""
        before_s, after_s = self.at([first_s - READING_EVERY_S, last_s + READING_EVERY_S])
        return min(last_s - first_s, float(after_s - before_s))
