"""Clusters of equal shape that tile the grid of sites, as in a frequency plan."""

import numpy as np

from ranloop.base.arrays import IntArray
from ranloop.hw.radio.layout import Layout

# Hexagons in a tile, and the steps along two axes of the grid from one tile to the next.
_STEPS = {3: (1, 0), 9: (1, 1), 12: (2, 0), 21: (2, 1), 27: (3, 0), 36: (2, 2), 39: (3, 1), 57: (3, 2)}
TILE_HEXAGONS = (1, *_STEPS)
_SIXTH_TURN = np.exp(1j * np.pi / 3)
# Sites midway between tiles all fall the same way, so that the tiles are equal.
_NUDGE = 0.01 * np.exp(0.4j)


def tile(layout: Layout, hexagons: int) -> list[IntArray]:
    """Each tile's hexagons, from the middle outwards. Tiles at the rim may be cut short."""
    masts = np.array([complex(s.x_m, s.y_m) for s in layout.stations if s.kind == "macro"]) / layout.site_distance_m
    if hexagons == 1:
        return list(np.arange(len(masts))[:, None])
    across, up = _STEPS[hexagons]
    reach = int(2 * np.abs(masts).max()) + 2
    steps = np.arange(-reach, reach + 1)
    centres = ((steps[:, None] + steps * _SIXTH_TURN) * (across + up * _SIXTH_TURN)).ravel()
    nearest = np.abs(masts[:, None] - _NUDGE - centres).argmin(axis=1)
    tiles = [np.flatnonzero(nearest == centre) for centre in np.unique(nearest)]
    return sorted(tiles, key=lambda members: (round(abs(masts[members].mean()), 6), members[0]))
