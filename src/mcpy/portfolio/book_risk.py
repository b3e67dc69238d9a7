"""The value at risk of a book, and each position's contribution to it.

Today's value of a trade is the risk-neutral mean of its own valuation at the horizon. So an error
that a regression makes on every path alike leaves the profits as they are.

The contributions are Euler's: a position's mean loss where the book's loss is the value at risk,
and where it is beyond it. They take a second pass over the paths, so no trade's profits are kept.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import starmap
from typing import NamedTuple

import numpy as np

from mcpy.base import Estimate, Floats
from mcpy.portfolio.joint_paths import REPLICATES
from mcpy.portfolio.quantiles import quantile_and_sparsity, quantiles
from mcpy.portfolio.regression import FITS
from mcpy.portfolio.valuation import BookValues, by_replicate

WINDOW, FEWEST_NEAR = 0.5, 10  # on either side of the value at risk: a share of the tail, and paths
ROUNDING = 1e-9  # of the largest loss, by which equal losses may differ


class Contribution(NamedTuple):
    """A position's part in the risk of its portfolio. Each figure adds up to the portfolio's.

    Attributes
    ----------
    var, shortfall, mean : Estimate
        The position's mean loss where the portfolio's loss is its value at risk, its mean loss
        where the portfolio's is beyond that, and its mean profit. A hedge contributes less than 0.
    """

    var: Estimate
    shortfall: Estimate
    mean: Estimate


def risk_of_book(values: BookValues, level: float) -> tuple[Contribution, Floats]:
    """Return the book's figures, each with its `parts`, and its profit on each path."""
    trades, paths = len(values.valuations), values.paths
    today, today_noise = np.zeros((trades, FITS)), np.zeros((trades, REPLICATES))
    for _, batch in values.batches("Today's values"):
        numeraire = batch.numeraire(values.horizons[0])
        for at, _, (to_come, paid) in values.trades(batch):
            discounted = (to_come + paid) / numeraire
            today[at] += discounted.sum(axis=1) / paths
            today_noise[at] += by_replicate(discounted.mean(axis=0)) * REPLICATES / paths
    by_fit = np.tile(today.sum(axis=0)[:, None], paths)
    for place, batch in values.batches("Profits", real_world=True):
        for _, _, (to_come, paid) in values.trades(batch):
            by_fit[:, place] -= to_come + paid
    losses = by_fit.mean(axis=0)

    tail = _Tail(losses, level)
    sums, noises = np.zeros((trades, 4, FITS)), np.zeros((trades, 4, REPLICATES))
    for place, batch in values.batches("Contributions", real_world=True):
        weights = tail.weights[:, place]
        for at, _, (to_come, paid) in values.trades(batch):
            own = today[at, :, None] - to_come - paid
            sums[at] += weights @ own.T
            noises[at] += by_replicate(weights * own.mean(axis=0))

    estimate = partial(values.estimate, measure="real measure")
    parts = {
        holding.id: Contribution(*starmap(estimate, tail.figures(*own)))
        for holding, *own in zip(values.book.holdings, sums, noises, today_noise, strict=True)
    }
    each_fit = np.array([_Tail(each, level).totals for each in by_fit]).T
    figures = tail.figures(sums.sum(axis=0), noises.sum(axis=0), today_noise.sum(axis=0))
    totals = (
        replace(estimate(value, noise, fits), _parts={key: own[at] for key, own in parts.items()})
        for at, (value, (_, noise, _), fits) in enumerate(
            zip(tail.totals, figures, each_fit, strict=True)
        )
    )
    return Contribution(*totals), -losses


class _Tail:
    """Each figure is a weighted sum of the book's losses, or of a position's, over the paths."""

    def __init__(self, losses: Floats, level: float) -> None:
        self.losses, self.level, paths = losses, level, len(losses)
        self.var, self.sparsity = quantile_and_sparsity(losses, level)
        self.beyond = (losses > self.var) / ((1 - level) * paths)

    @property
    def totals(self) -> tuple[float, float, float]:
        shortfall = self.var + float(self.beyond @ (self.losses - self.var))
        return self.var, shortfall, -float(self.losses.mean())

    @cached_property
    def weights(self) -> Floats:
        """The paths' weights, in rows for a line's level, its slope, the tail's sum and the mean.

        The line is that of a position's losses against the book's, near the value at risk.
        """
        losses, paths = self.losses, len(self.losses)
        half = max(WINDOW * min(self.level, 1 - self.level), FEWEST_NEAR / paths)
        low, high = quantiles(losses, np.clip([self.level - half, self.level + half], 0, 1))
        near = (low <= losses) & (losses <= high)
        gaps = np.where(near, losses - losses[near].mean(), 0)
        slope = gaps / (gaps @ gaps) if high - low > ROUNDING * abs(losses).max() else 0 * gaps
        level = near / near.sum() + (self.var - losses[near].mean()) * slope
        return np.array([level, slope, self.beyond, np.full(paths, 1 / paths)])

    @cached_property
    def _by_replicate(self) -> Floats:
        level = self.weights[0]
        return by_replicate(np.array([level, level * (self.losses - self.var), self.beyond]))

    def figures(
        self, sums: Floats, noises: Floats, today: Floats
    ) -> list[tuple[float, Floats, Floats]]:
        """Return the value, the noise and the fits' values of each figure of a `Contribution`.

        The weights have given the `sums` by fit, and the `noises` by replicate. `today` is each
        replicate's estimate of today's value.
        """
        near, gaps, beyond = self._by_replicate
        var, slope, in_tail, mean = sums
        shortfall = var + in_tail - var * beyond.sum()
        quantile_noise = self.sparsity * (1 - self.level) * beyond
        by_paths = (
            noises[0] - var.mean() * near + slope.mean() * (quantile_noise - gaps),
            noises[2] - var.mean() * beyond,
            -noises[3],
        )
        rows = zip((var, shortfall, -mean), by_paths, (today, today, -today), strict=True)
        return [(float(fits.mean()), REPLICATES * noise + own, fits) for fits, noise, own in rows]
