"""The records that the stages of a TTI share."""

from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, IntArray

# A block is decoded, and its sender told, this many TTIs after it was sent, as in LTE FDD. It also means that
# an agent needs its neighbours' use of the band only that much later, so processes need not meet every TTI.
FEEDBACK_TTIS = 4
VECTOR_RBS = 32  # loops over a multiple of this compile to vector instructions alone

UE = np.dtype(
    [
        ("measured_tti", "i8"),  # of its latest CQI
        ("judged_tti", "i8"),  # of the CQI that wideband_db is from
        ("served_tti", "i8"),
        ("wideband_db", "f4"),  # its CQI over the mask
        ("served_bits", "f4"),  # per TTI, averaged, as of served_tti
        ("margin_db", "f4"),  # the outer loop's correction to its CQI
        ("sinr_sum_db", "f4"),  # over the blocks of this sample
        ("weight", "f4"),  # on its priority; 1 unless a plan gives it a share
        ("blocks", "i4"),
        ("used_rbs", "i8"),  # in this sample
        ("share", "f4"),  # as in the plan's ue_weights
        ("credit", "f4"),  # the fraction of an RB that its share has earned and it has yet to get
        ("slice", "i2"),  # one more than in the plan's ue_slice
        ("max_mcs", "i2"),
        ("salt", "i2"),  # where best_subband starts among equally good RBs
        ("at_edge", "?"),  # under fractional frequency reuse
    ],
    align=True,
)

# One transport block, on some of the RBs from first_rb up to end_rb. Once decoded, `bits` are those to send again.
GRANT = np.dtype([("ue", "i2"), ("mcs", "i2"), ("first_rb", "i2"), ("end_rb", "i2"), ("bits", "i4")])


class Grants(NamedTuple):
    """What the cells sent in one TTI."""

    blocks: AnyArray  # [cell, block] of GRANT
    counts: IntArray  # [cell]
    owner: AnyArray  # [cell, rb]: the block on it, or -1


# One cell's sums over the TTIs of a sample.
TOTALS = np.dtype(
    [
        (name, "i8")
        for name in (
            "offered_bits",
            "carried_bits",
            "dropped_bits",
            "waiting_bits",
            "request_rbs",
            "mask_rbs",
            "used_rbs",
            "blocks",
            "failed_blocks",
            "overflow_rbs",
            "mask_violations",
        )
    ]
)


def padded(rbs: int) -> int:
    """The width of per-RB arrays."""
    return -(-rbs // VECTOR_RBS) * VECTOR_RBS
