"""From a network's reports to one problem for each triplet and sub-channel, and from their answers to beams."""

from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray, ComplexArray, FloatArray, IntArray
from ranloop.orchestrator.solvers.joint.precoding import power, zero_forcing

_UNSERVED_RATE = 0.01  # in bit/s/Hz: it caps the weight of a user who has had nothing
_HIGHEST_RATE = 5000.0  # keeps the weights within the spread that a problem takes
_NEGLIGIBLE_SNR = 1e-4


class Triplets(NamedTuple):
    """Each problem is one triplet on one sub-channel."""

    cells: IntArray  # [problem, station]
    sub_channels: IntArray  # [problem, 1]

    @classmethod
    def of(cls, table: IntArray) -> "Triplets":
        """`table` is [cell, sub-channel, station]: the cells of its triplet, or -1."""
        first_cells, sub_channels = np.nonzero(table[..., 0] == np.arange(len(table))[:, None])
        return cls(table[first_cells, sub_channels], sub_channels[:, None])


class Candidates(NamedTuple):
    """An empty place has no channel."""

    gains: ComplexArray  # [problem, place, station], in SNR units
    weights: FloatArray  # [problem, place]
    names: IntArray  # [problem, place]: the UE, counted through its triplet's cells


def assigned(triplet_powers: AnyArray, sub_channels: int) -> BoolArray:
    """[cell, ue, sub-channel]: the paper's rule, that a user belongs to the triplet from which it receives the most.

    Its data waits at its own cell, so where it belongs to a triplet without that cell, it is left to its own eNB.
    """
    by_grouping = triplet_powers[..., ::2] >= triplet_powers[..., 1::2]
    return np.asarray(by_grouping[..., np.arange(sub_channels) % by_grouping.shape[-1]])


def fair_weights(mean_rates: AnyArray, exponent: int) -> FloatArray:
    """Those of α-fairness, with `exponent` as α."""
    return np.asarray((np.minimum(mean_rates.astype(np.float64), _HIGHEST_RATE) + _UNSERVED_RATE) ** -exponent)


def find_candidates(
    triplets: Triplets, channels: AnyArray, eligible: BoolArray, weights: FloatArray, most_users: int
) -> Candidates:
    """`channels` is [cell, ue, sub-channel, station]. Of too many users, the best by weighted rate alone stay."""
    cells, sub_channels = triplets
    usable = np.where((eligible & np.isfinite(channels).all(axis=3))[..., None], channels, 0)
    gains = usable[cells, :, sub_channels].reshape(len(cells), -1, channels.shape[3]).astype(np.complex128)
    weights = weights[cells].reshape(len(cells), -1)
    merit = weights * np.log1p(power(gains))
    names = np.sort(np.argsort(-merit, axis=1, kind="stable")[:, :most_users], axis=1)
    problems = np.arange(len(gains))[:, None]
    return Candidates(gains[problems, names], weights[problems, names], names)


def lay_out(
    triplets: Triplets, candidates: Candidates, places: IntArray, snr: FloatArray, shape: tuple[int, int]
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """UEs, beams and rates, each of `shape` [cell, sub-channel], from `places` and `snr` [problem, stream]."""
    # A user who got no power keeps its null, since the others' powers were worked out with it.
    snr = snr * (snr > _NEGLIGIBLE_SNR)
    beams = zero_forcing(candidates.gains, places) * np.sqrt(snr)[..., None]
    users = np.where(snr > 0, np.take_along_axis(candidates.names, places, axis=1), -1)

    def by_cell(array: AnyArray, dtype: str, absent: int = 0) -> AnyArray:
        rows = np.full((*shape, *array.shape[2:]), absent, dtype)
        rows[triplets.cells, triplets.sub_channels] = array
        return rows

    return by_cell(users, "<i2", -1), by_cell(beams, "<c8"), by_cell(np.log2(1 + snr), "<f4")
