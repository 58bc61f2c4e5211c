"""Sets of resource-block groups, as the plug-in holds them: an integer with group 0 in the lowest bit."""

import numpy as np

from ranloop.base.arrays import BoolArray
from ranloop.hw.radio.lte import group_rbs


class Groups:
    def __init__(self, rbs: int) -> None:
        self.size = group_rbs(rbs)
        self._starts = np.arange(0, rbs, self.size)
        self._bits = 1 << np.arange(len(self._starts))
        self._last = len(self._starts) - 1
        self._shortfall = -rbs % self.size
        self.whole_band = (1 << len(self._starts)) - 1

    def within(self, mask: BoolArray) -> int:
        """The groups whose every RB is allowed."""
        return int(np.logical_and.reduceat(mask, self._starts) @ self._bits)

    def rbs(self, groups: int) -> int:
        return groups.bit_count() * self.size - (groups >> self._last) * self._shortfall

    def text(self, groups: int) -> str:
        """Group 0 first."""
        return f"{groups:0{self._last + 1}b}"[::-1]
