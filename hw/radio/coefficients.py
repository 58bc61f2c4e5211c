"""Interference coefficients from the geometry alone, as a network planner knows it: no UE is looked at."""

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.hw.radio.layout import points_in_hexagons
from ranloop.hw.radio.propagation import Propagation

_POINTS_PER_HEXAGON = 200


def interference_matrix(propagation: Propagation) -> FloatArray:
    """[cell, cell], linear: the row's power over the column's own, averaged over the area the column serves."""
    layout = propagation.layout
    cells = len(layout.stations)
    homes, hexagons = layout.homes(), layout.hexagons()
    # Every hexagon gets the same points, and more of them where small cells divide it.
    count = _POINTS_PER_HEXAGON * -(-cells // len(hexagons))
    offsets = points_in_hexagons(np.zeros((count, 2)), 1.0, np.random.default_rng(0))

    # A cell's middle is one more of its points, unless another cell serves it.
    home_db = propagation.snr_db(homes)
    at_home = _relative(home_db, np.arange(cells))
    served = (np.argmax(home_db + propagation.bias_db, axis=1) == np.arange(cells)).astype(float)
    total = at_home * served[:, None]
    for centre, radius_m in zip(hexagons, layout.radii_m(), strict=True):
        snr_db = propagation.snr_db(centre + radius_m * offsets)
        serving = np.argmax(snr_db + propagation.bias_db, axis=1)
        relative = _relative(snr_db, serving)
        for cell in np.unique(serving):
            total[cell] += relative[serving == cell].sum(axis=0)
        served += np.bincount(serving, minlength=cells)
    # The middle also stands in for a cell so small that no point falls to it.
    matrix = np.ascontiguousarray(np.where(served > 0, total.T / np.maximum(served, 1), at_home.T))
    np.fill_diagonal(matrix, 0)
    return matrix


def _relative(snr_db: FloatArray, serving: np.typing.NDArray[np.intp]) -> FloatArray:
    own_db = np.take_along_axis(snr_db, serving[:, None], axis=1)
    return np.asarray(np.exp((snr_db - own_db) * (np.log(10) / 10)))
