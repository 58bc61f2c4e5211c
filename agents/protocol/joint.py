"""The arrays of joint transmission.

On each joint RB, the cells form triplets. `triplets` in the controller's `emulation` is a list of groupings, each a
list of triplets of cells in rising order, and joint RB r has grouping r mod their number. With `joint.triplets: site`
there is one grouping, and a triplet is three cells in a row. A `station` counts through the cells of a triplet.
"""

from collections.abc import Sequence

import numpy as np

from ranloop.base.arrays import IntArray

TRIPLET = 3
Grouping = Sequence[Sequence[int]]

OBSERVATIONS = (
    "joint_channels",  # [cell, ue, joint rb, station], complex: its square is the SINR from one station at its cap
    "joint_triplet_powers",  # [cell, ue, 2 × groupings]: the mean power from its triplet, and from the strongest other
    "joint_waiting",  # [cell, ue]: whether it has had data queued for joint.min_wait
    "joint_mean_rates",  # [cell, ue]: what it has lately received, jointly or not, in bit/s/Hz summed over the RBs
)
# The rows of a triplet's three cells are its three streams.
PLAN = (
    "joint_users",  # [row, joint rb]: a UE, counted through the triplet's cells; -1 for none
    "joint_beams",  # [row, joint rb, station], complex: w·√p_s, so that a station's cap is 1
    "joint_rates",  # [row, joint rb]: the log2(1 + SINR) that the controller expects, which sets the MCS
)


def triplet_table(groupings: Sequence[Grouping], cells: int, rbs: int) -> IntArray:
    """[cell, joint rb, station]: the cells of its triplet, or -1 where it is in none."""
    table = np.full((cells, len(groupings), TRIPLET), -1)
    for index, grouping in enumerate(groupings):
        for triplet in grouping:
            table[list(triplet), index] = triplet
    return np.ascontiguousarray(table[:, np.arange(rbs) % len(groupings)])
