"""A local volatility that is constant in time between expiries, and log-linear between knots.

Its coordinate is the moneyness, ln(spot / forward). It is flat beyond the outermost knots.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from mcpy.base import Floats, Indices
from mcpy.market.curves import SUM_ROUNDING

RECENT = 0.5  # beyond the last expiry, the local variance is its mean from this share of it on


def interpolation_matrix(points: Floats, knots: Floats) -> Floats:
    """Return the matrix that takes values at the knots to `np.interp`'s at the points."""
    places = np.interp(points, knots, np.arange(len(knots)))
    below, rows = places.astype(np.intp), np.arange(len(points))
    matrix = np.zeros((len(points), len(knots) + 1))
    matrix[rows, below], matrix[rows, below + 1] = 1 - (places - below), places - below
    return matrix[:, :-1]


class Piece(NamedTuple):
    """The local volatility between two expiries."""

    knots: Floats
    log_vols: Floats
    pace: float = 1.0  # roughly its variance a year, over the mean of that up to its expiry

    def at(self, moneyness: Floats) -> Floats:
        vols: Floats = np.exp(np.interp(moneyness, self.knots, self.log_vols))
        return vols

    def jacobian(self, moneyness: Floats) -> Floats:
        """Return the derivatives of ln vol by each of `log_vols`, and by a shift of the knots."""
        slopes = np.pad(np.diff(self.log_vols) / np.diff(self.knots), 1)
        sides = (slopes[np.searchsorted(self.knots, moneyness, x)] for x in ("left", "right"))
        return np.column_stack([interpolation_matrix(moneyness, self.knots), -sum(sides) / 2])

    def share(self, start: float, end: float) -> float:
        """Return roughly the share of the variance until `end` that comes after `start`."""
        return min(max(self.pace, 1) * (1 - start / end), 1)


@dataclass(frozen=True, eq=False)
class LocalVols:
    """Piece n holds from entry n of `starts` to the next, and the last holds for ever."""

    starts: Floats
    pieces: tuple[Piece, ...]
    expiries: Floats  # those of the starts that end a smile's pieces

    @classmethod
    def extended(cls, starts: Floats, pieces: list[Piece], expiries: Floats) -> Self:
        """Add the piece beyond the last expiry, from the first piece of each recent expiry."""
        numbers, spans = _recent(starts, expiries)
        recent = [pieces[number] for number in numbers]
        knots = np.unique(np.concatenate([each.knots for each in recent]))
        variances = np.average([each.at(knots) ** 2 for each in recent], 0, spans)
        return cls(starts, (*pieces, Piece(knots, np.log(variances) / 2)), expiries)

    def smooth_number(self, time: float) -> int:
        """Return the first piece since the last expiry, which leaves out the windows' detail."""
        last = np.append(0, self.expiries)[np.searchsorted(self.expiries, time, "right")]
        return int(np.searchsorted(self.starts, last))

    @cached_property
    def offsets(self) -> list[int]:
        """Where a gradient has each fitted piece's columns of `Piece.jacobian`, and its width."""
        return [0, *accumulate(len(each.knots) + 1 for each in self.pieces[:-1])]

    def add_gradient(
        self, gradient: Floats, number: int, moneyness: Floats, by_log_vols: Floats
    ) -> None:
        """Add to each row of the `gradient`, given that by a piece's ln vol at each moneyness."""
        if number < len(self.pieces) - 1:
            first, last = self.offsets[number : number + 2]
            gradient[:, first:last] += by_log_vols @ self.pieces[number].jacobian(moneyness)
            return
        numbers, spans = _recent(self.starts, self.expiries)
        parts = spans[:, None] * [self.pieces[each].at(moneyness) ** 2 for each in numbers]
        for each, shares in zip(numbers, parts / parts.sum(axis=0), strict=True):
            self.add_gradient(gradient, each, moneyness, by_log_vols * shares)

    def numbers(self, times: Floats) -> Indices:
        """Return the piece that holds from each time on."""
        return np.searchsorted(self.starts[1:], times * (1 + SUM_ROUNDING))

    def at(self, moneyness: Floats, times: Floats) -> Floats:
        numbers, vols = self.numbers(times), np.empty(times.shape)
        for number in np.unique(numbers):
            vols[numbers == number] = self.pieces[number].at(moneyness[numbers == number])
        return vols

    @cached_property
    def _central_variances(self) -> Floats:
        """Each piece's local variance, averaged over about where the price then is."""
        scores, weights = np.polynomial.hermite_e.hermegauss(15)
        variances, total = [], 0.0
        for piece, span in zip(self.pieces, [*np.diff(self.starts), self.starts[-1]], strict=True):
            std_dev = np.sqrt(total + span / 2 * piece.at(np.zeros(1)) ** 2)
            # The harmonic mean is the right one, as the price lingers where it moves slowly.
            variances.append(1 / np.average(piece.at(std_dev * scores) ** -2.0, weights=weights))
            total += span * variances[-1]
        return np.array(variances)

    def total_variance(self, times: Floats) -> Floats:
        """Return roughly the variance of the moneyness at each time."""
        variances, numbers = self._central_variances, self.numbers(times)
        totals = np.append(0, np.cumsum(variances[:-1] * np.diff(self.starts)))
        result: Floats = totals[numbers] + variances[numbers] * (times - self.starts[numbers])
        return result


def _recent(starts: Floats, expiries: Floats) -> tuple[Indices, Floats]:
    """Return the pieces whose mean variance holds beyond the last expiry, and their weights."""
    spans = np.diff(np.maximum(np.append(0, expiries), RECENT * expiries[-1]))
    return np.searchsorted(starts, np.append(0, expiries[:-1]))[spans > 0], spans[spans > 0]
