"""Links that the config sets by hand: a matrix of SNRs in place of the geometry, and gains on top of either."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from ranloop.agents.emulated.setup import Gain
from ranloop.base.arrays import FloatArray
from ranloop.base.section import Section


class LinkGain(Section):
    cell: str
    """The name of the cell that sends."""
    gain_db: float = Field(ge=-200, le=100)
    """What is added to its signal, in the uplink too. No UE changes its cell for it."""
    ues_of: str | None = None
    """The name of the cell whose UEs it applies to. Those of every cell if absent."""
    ue: int | None = Field(None, ge=0, lt=1000)
    """Which one of a cell's UEs, from 0. All if absent."""

    def message(self, cell_names: Sequence[str]) -> Gain:
        ues_of = None if self.ues_of is None else cell_names.index(self.ues_of)
        return Gain(cell_names.index(self.cell), self.gain_db, ues_of, self.ue)


def interference_of(snr_db: Sequence[Sequence[float]]) -> FloatArray:
    """[cell, cell], linear: the row's power over the column's own, averaged over the column's UEs."""
    cells = len(snr_db[0])
    snr = 10 ** (np.reshape(snr_db, (cells, -1, cells)) / 10)
    own = snr[np.arange(cells), :, np.arange(cells)]
    matrix = np.ascontiguousarray((snr / own[..., None]).mean(axis=1).T)
    np.fill_diagonal(matrix, 0)
    return matrix
