"""Plays a Replay: the value that each of an agent's cells, or each of their UEs, has in a TTI."""

import numpy as np

from ranloop.agents.emulated.setup import EmulatedSetup, Replay
from ranloop.base.arrays import AnyArray, FloatArray, IntArray
from ranloop.base.compiled import kernel

_HEAD = np.dtype([(name, "i8") for name in ("first", "end", "length_ttis", "shift_ttis", "from_tti", "until_tti")])


class Playback:
    """Values depend on the TTI and the cell's number alone, and so not on the agent or on when it began."""

    def __init__(self, replay: Replay, setup: EmulatedSetup) -> None:
        each = setup.ues_per_cell if replay.per_ue else 1
        takers = np.arange(setup.cells.start * each, setup.cells.stop * each).reshape(-1, each)
        laps, series = np.divmod(takers, len(replay.step_counts))
        self._holds_ttis, self._steps = replay.unpack()
        self._end_ttis = np.cumsum(self._holds_ttis)  # as if each series followed the one before
        bounds = np.cumsum([0, *replay.step_counts])
        lengths_ttis = np.add.reduceat(self._holds_ttis, bounds[:-1])
        self._heads = np.zeros(takers.shape, _HEAD)
        self._heads["first"], self._heads["end"] = bounds[series], bounds[series + 1]
        self._heads["length_ttis"], self._heads["shift_ttis"] = lengths_ttis[series], laps * replay.stagger_ttis
        self._from_tti = self._until_tti = 0
        self.values = np.zeros(takers.shape)  # [cell, 1] or [cell, ue]
        self.means = (np.add.reduceat(self._steps * self._holds_ttis, bounds[:-1]) / lengths_ttis)[series]

    def seek(self, tti: int) -> bool:
        """Sets `values` to those of `tti`, and says whether they may have changed."""
        if self._from_tti <= tti < self._until_tti:
            return False
        self._from_tti = tti
        self._until_tti = _seek(tti, self._heads, self._holds_ttis, self._end_ttis, self._steps, self.values)
        return True


@kernel
def _seek(
    tti: int, heads: AnyArray, holds_ttis: IntArray, end_ttis: IntArray, steps: FloatArray, values: FloatArray
) -> int:
    """Returns the next TTI at which a value changes."""
    soonest = 2**62
    for cell in range(heads.shape[0]):
        for ue in range(heads.shape[1]):
            head = heads[cell, ue]
            if not head.from_tti <= tti < head.until_tti:
                position = end_ttis[head.first] - holds_ttis[head.first] + (tti + head.shift_ttis) % head.length_ttis
                step = head.first + np.searchsorted(end_ttis[head.first : head.end], position, side="right")
                values[cell, ue] = steps[step]
                head.from_tti = tti
                head.until_tti = tti + end_ttis[step] - position if head.end > head.first + 1 else 2**62
            soonest = min(soonest, head.until_tti)
    return soonest
