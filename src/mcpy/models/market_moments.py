"""What a market's correlations add to the means and the variances of its assets.

The results are exact for an asset that is linear in its drivers. For any other they are exact only
if it is correlated with neither the short rate nor an exchange rate.
"""

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcpy.base import Floats
from mcpy.models.assembly import Assembly
from mcpy.models.capabilities import linear_means, loaded_rows, loadings, other_means, price_means
from mcpy.models.drivers import Driver, Shocks
from mcpy.models.equity import Equity, dividends_until
from mcpy.models.model import span

KEPT_STEPS = 1024  # whose moments are kept, as products ask for the same dates many times


class StepMoments(NamedTuple):
    """The moments of each asset's own shock to ln price, or to a price that may be negative."""

    covariances: Floats
    quanto: Floats  # the shock's risk-neutral mean
    with_rate: Floats  # its covariance with the short rate's integral
    of_rate: float  # the variance of that integral


class MarketMoments:
    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.members = assembly, assembly.members
        self.earners = np.array(assembly.earners)
        self.signs = np.array([each.model._signed for each in self.members])
        self.is_plain = not (assembly.short_rate or any(x.quanto_drift for x in self.members))
        groups = [each.drivers("exact") if each.is_linear else () for each in self.members]
        self.groups: list[tuple[Driver, ...]] = groups
        self.over = lru_cache(KEPT_STEPS)(self._over)

    @cached_property
    def _sums(self) -> Floats:
        """Assets x drivers. It adds up each asset's drivers, and leaves out the rate's."""
        owners = np.repeat(np.arange(len(self.groups)), [len(each) for each in self.groups])
        return np.pad(np.eye(len(self.groups))[:, owners], [(0, 0), (0, 2 * self._has_rate)])

    @property
    def _has_rate(self) -> bool:
        return self.assembly.short_rate is not None

    def _over(self, start: float, end: float) -> StepMoments:
        shocks, drifts = self._shocks
        (covariances, totals), sums = shocks.moments(start, end - start), self._sums
        with_rate = covariances[:, -1] if self._has_rate else np.zeros_like(totals)
        of_rate = float(with_rate[-1]) if self._has_rate else 0.0
        quanto = sums @ (drifts * totals)
        return StepMoments(sums @ covariances @ sums.T, quanto, sums @ with_rate, of_rate)

    @cached_property
    def _shocks(self) -> tuple[Shocks, Floats]:
        return self.assembly.shocks(self.groups)

    @cached_property
    def knows_forwards(self) -> list[bool]:
        """A domestic share's forward follows from its carry, however it is correlated."""
        return [
            x.model._knows_forwards
            and (x.is_linear or earns or not (x.quanto_drift or x.rate_corr))
            for x, earns in zip(self.members, self.assembly.earners, strict=True)
        ]

    def forwards(self, time: float) -> Floats:
        """Return each asset's mean price under the measure whose numeraire is that time's bond."""
        forwards: Floats = np.array([each.model._forward(time) for each in self.members])
        if self.is_plain:
            return forwards
        drifts = self._drift_adjustments(0.0, time)
        forwards = np.where(self.signs, forwards + drifts, forwards * np.exp(drifts * ~self.signs))
        for at in np.flatnonzero(drifts).tolist():
            if isinstance(model := self.members[at].model, Equity):
                for date, cash in dividends_until(model, time):  # adjusted only from its ex-date
                    grown = cash * math.exp(model._growth(time) - model._growth(date))
                    own = self._drift_adjustments(date, time)[at]
                    forwards[at] += grown * (math.exp(drifts[at]) - math.exp(own))
        return forwards

    def _drift_adjustments(self, start: float, end: float) -> Floats:
        """Return each asset's quanto adjustment, plus that for the forward measure of `end`."""
        moments = self.over(start, end)
        drifts: Floats = np.where(self.earners, 0, moments.quanto - moments.with_rate)
        return drifts

    def covariances(self, time: float) -> Floats:
        """Return the covariances of the log prices, if each is linear in its drivers."""
        moments, earners = self.over(0.0, time), self.earners
        mixed = np.outer(earners, moments.with_rate)
        of_rate = moments.of_rate * np.outer(earners, earners)
        return np.asarray(moments.covariances + mixed + mixed.T + of_rate)

    def added_variances(self, time: float) -> Floats:
        """Return what the short rate adds to the variance of each ln price."""
        if not self._has_rate:
            return np.zeros(len(self.members))
        moments = self.over(0.0, time)
        return np.asarray(self.earners * (2 * moments.with_rate + moments.of_rate))

    def price_means(self, times: Floats) -> Floats:
        """Return the risk-neutral means a step ahead, as for `ConditionalMeans`."""
        means = np.concatenate([price_means(each.model, times) for each in self.members], axis=1)
        if self.is_plain:
            return means
        steps = [self.over(*each) for each in pairwise(times.tolist())]
        drifts = np.reshape(
            [x.quanto + self.earners * (x.with_rate + x.of_rate / 2) for x in steps],
            means.shape[:2],
        )
        if short_rate := self.assembly.short_rate:
            drifts += np.outer(np.diff(short_rate._integral_variance(times)) / 2, self.earners)
        means[:, :, 0] += drifts * self.signs
        means[:, :, 1] *= np.exp(drifts * ~self.signs)
        for at, (each, earns) in enumerate(zip(self.members, self.earners, strict=True)):
            if not each.is_linear and (each.quanto_drift or (earns and each.rate_corr)):
                means[:, at] = np.nan
        return means

    def other_means(self, scheme: str, lengths: Floats) -> dict[int, Floats]:
        places, found = self.assembly.places, dict[int, Floats]()
        for at, own in enumerate(self.assembly.schemes_under(scheme)):
            if not ((each := self.members[at]).quanto_drift and each.is_linear):
                means = other_means(each.model, own, lengths)
                found |= {places[at][row]: means[row] for row in means}
        if short_rate := self.assembly.short_rate:
            found[places[-1][1]] = linear_means(0, np.exp(-short_rate.kappa * lengths))
        return found

    def loaded_rows(self) -> list[int]:
        places, found = self.assembly.places, []
        for at, (each, earns) in enumerate(zip(self.members, self.earners, strict=True)):
            own = loaded_rows(each.model)[0]
            found.append(places[-1][1] if earns else own and places[at][own])
        return found

    def loadings(self, lengths: Floats) -> Floats:
        found = np.hstack([loadings(each.model, lengths) for each in self.members])
        if short_rate := self.assembly.short_rate:
            found[:, self.earners] = span(short_rate.kappa, lengths)[:, None]
        return found
