"""The quotes of one expiry, as a surface's fit sees them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcpy.base import Floats, Indices
from mcpy.market.dates import SINGLE_PRECISION
from mcpy.market.quotes import Quotes

MOST_KNOTS = 22  # at the quotes. There is one more on each side.
MOST_SPARSE = 32  # a smile of up to so many strikes has a knot at each
CLOSEST_KNOTS = 0.02  # in standard deviations
EXACT = 7e-4  # the tolerance of a quote with no spread, as a share of the volatility at the money
SCATTER_WINDOW = 15  # quotes, over which the scatter of a dense smile is measured


@dataclass(frozen=True, eq=False)
class Smile:
    """The arrays are in rising order of strike."""

    expiry: float
    moneyness: Floats
    vols: Floats
    half_spreads: Floats
    weights: Floats
    places: Indices  # among the surface's quotes. A hint has that of the later quote it came from
    is_sparse: bool  # has it a knot at each strike?

    @cached_property
    def smooth_vols(self) -> Floats:
        """The volatilities, with any lone outlier taken out."""
        if len(self.vols) < 5:
            return self.vols
        # Tukey's rule for the ends, where a median of three has only one neighbour.
        inner = _running_median(self.vols, 3)
        ends = [
            np.median([x[0], y[1], 3 * y[1] - 2 * y[2]])
            for x, y in ((self.vols, inner), (self.vols[::-1], inner[::-1]))
        ]
        return np.array([ends[0], *inner[1:-1], ends[1]])

    @cached_property
    def central_vol(self) -> float:
        return float(np.interp(0, self.moneyness, self.smooth_vols))

    @property
    def std_dev(self) -> float:
        return self.central_vol * math.sqrt(self.expiry)

    @cached_property
    def tolerances(self) -> Floats:
        """How closely each quote is known: by its spread, or else by the scatter about it."""
        known, x, vols = self.half_spreads > 0, self.moneyness, self.vols
        found = np.zeros(len(x))
        if known.any():
            found = np.where(
                known, self.half_spreads, np.interp(x, x[known], self.half_spreads[known])
            )
        elif not self.is_sparse:
            shares = (x[1:-1] - x[:-2]) / np.maximum(x[2:] - x[:-2], 1e-12)
            scatter = abs(np.diff(vols[1:-1] - vols[:-2] - shares * (vols[2:] - vols[:-2])))
            found = _running_median(np.pad(scatter, (2, 1), "edge"), SCATTER_WINDOW)
        result: Floats = np.maximum(found, EXACT * self.central_vol)
        return result

    def scores(self, moneyness: Floats) -> Floats:
        """Return roughly the standard deviations from the money, which grow slowly in a tail."""
        result: Floats = 2 * np.arcsinh(moneyness / (2 * self.std_dev))
        return result

    @cached_property
    def knots(self) -> Floats:
        """The moneyness at which the local volatility is fitted."""
        x = np.unique(self.moneyness)
        if not self.is_sparse:  # they are spread by a blend of rank and distance
            scores = self.scores(x)
            blend = (scores - scores[0]) / np.ptp(scores) + np.linspace(0, 1, len(x))
            x = np.interp(np.linspace(0, 2, MOST_KNOTS), blend, x)
        kept, last = [], -math.inf
        for knot, score in zip(x.tolist(), self.scores(x).tolist(), strict=True):
            if score >= last + CLOSEST_KNOTS:
                kept.append(knot)
                last = score
        low, high = 2 * self.std_dev * np.sinh((self.scores(x[[0, -1]]) + np.array([-1, 1])) / 2)
        return np.array([low, *kept, high])


def smiles_of(quotes: Quotes, weights: Floats) -> list[Smile]:
    """Return the smiles of the quotes whose weights are above 0, in rising order of expiry."""
    order = np.lexsort([quotes.strike, quotes.expiry])
    order = order[weights[order] > 0]
    half_spreads = (quotes.ask_vol - quotes.bid_vol) / 2
    columns = np.array([quotes._moneyness, quotes.implied_vol, half_spreads, weights])
    times, smiles = quotes.expiry[order], []
    for rows in np.split(order, np.flatnonzero(np.diff(times) > SINGLE_PRECISION * times[1:]) + 1):
        places = rows[np.argsort(columns[0, rows], kind="stable")]
        x, vols, own_half_spreads, own_weights = columns[:, places]
        date, is_sparse = float(quotes.expiry[rows[-1]]), len(np.unique(x)) <= MOST_SPARSE
        smiles.append(Smile(date, x, vols, own_half_spreads, own_weights, places, is_sparse))
    return smiles


def _running_median(values: Floats, count: int) -> Floats:
    windows = sliding_window_view(np.pad(values, count // 2, "edge"), count)
    result: Floats = np.sort(windows)[:, count // 2]
    return result
