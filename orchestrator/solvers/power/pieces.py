"""The paper's approximation of log2(1 + SINR): the least of a few powers of the SINR."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import FloatArray

TOP_SINR = 513.85  # where the paper's table ends


class Pieces(NamedTuple):
    factors: FloatArray  # [piece]: a
    exponents: FloatArray  # [piece]: b
    top_sinr: float  # past it the last piece would promise more than Shannon, so the rate is held there

    def rate(self, sinr: FloatArray) -> FloatArray:
        """In bits a second and hertz."""
        return np.asarray((self.factors * np.minimum(sinr, self.top_sinr)[:, None] ** self.exponents).min(axis=1))


TABLE = Pieces(
    np.array([1.408, 0.7330, 1.3150, 1.9061, 3.1232]), np.array([1, 0.7821, 0.4201, 0.2589, 0.1697]), TOP_SINR
)


@cache
def fitted(count: int, top_sinr: float = TOP_SINR) -> Pieces:
    """Chords as in the paper's (13), between knots that are moved until every piece loses about the same."""
    # The first piece is a line from the origin, and loses about half of its knot.
    first = min(top_sinr, 2.0) / count**2
    knots = np.geomspace(first, top_sinr, count) if count > 1 else np.array([top_sinr])
    for _ in range(300 * (count > 1)):
        pieces = _chords(knots)
        middles = np.sqrt(knots[1:] * knots[:-1])
        losses = np.maximum(1 - pieces.rate(middles) / _shannon(middles), 1e-15)
        # A chord's loss grows with the square of its width.
        widths = np.diff(np.log(knots)) * losses**-0.25
        first = min(knots[0] * (losses.mean() / (1 - pieces.factors[0] * math.log(2))) ** 0.25, top_sinr / 1.01)
        knots = first * (top_sinr / first) ** np.append(0, widths.cumsum() / widths.sum())
    return _chords(knots)


def _shannon(sinr: FloatArray) -> FloatArray:
    return np.asarray(np.log1p(sinr) / math.log(2))


def _chords(knots: FloatArray) -> Pieces:
    rates = _shannon(knots)
    exponents = np.append(1, np.diff(np.log(rates)) / np.diff(np.log(knots)))
    return Pieces(rates / knots**exponents, exponents, float(knots[-1]))
