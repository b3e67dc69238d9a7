"""A local volatility that is constant in time between expiries, and log-linear between knots.

Its coordinate is the moneyness, ln(spot / forward). It is flat beyond the outermost knots.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mcpy.base import Floats, Indices
from mcpy.market.curves import SUM_ROUNDING

RECENT = 0.5  # beyond the last expiry, the local variance is its mean from this share of it on


class Piece(NamedTuple):
    """The local volatility between two expiries."""

    knots: Floats
    log_vols: Floats
    pace: float = 1.0  # roughly its variance a year, over the mean of that up to its expiry

    def at(self, moneyness: Floats) -> Floats:
        vols: Floats = np.exp(np.interp(moneyness, self.knots, self.log_vols))
        return vols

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
        spans = np.diff(np.maximum(np.append(0, expiries), RECENT * expiries[-1]))
        firsts = np.searchsorted(starts, np.append(0, expiries[:-1]))
        recent = [pieces[number] for number in firsts[spans > 0]]
        knots = np.unique(np.concatenate([each.knots for each in recent]))
        variances = np.average([each.at(knots) ** 2 for each in recent], 0, spans[spans > 0])
        return cls(starts, (*pieces, Piece(knots, np.log(variances) / 2)), expiries)

    def smooth_piece(self, time: float) -> Piece:
        """Return the first piece since the last expiry, which leaves out the windows' detail."""
        last = np.append(0, self.expiries)[np.searchsorted(self.expiries, time, "right")]
        return self.pieces[int(np.searchsorted(self.starts, last))]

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
