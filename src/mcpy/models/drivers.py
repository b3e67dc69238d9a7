"""Brownian drivers, and the exact covariances of the shocks that they give over any step.

A shock is the integral of a weight against a Brownian motion. The weight is a volatility, which
decays with the shock's age if the factor reverts. Two shocks have the correlation of their Brownian
motions, times the overlap of their weights. So two factors that revert at different speeds are less
correlated over a long step than over a short one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccore.steppers.correlated import Correlated
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Indices
from mcpy.market.curves import Curve, accrued, forward_levels
from mcpy.models.correlation import factor_of
from mcpy.models.model import StepperRequest, span

LARGEST_RHO = 1 - 1e-12  # so that some part of a price is independent of its variance
LENGTH_RESOLUTION = 1e10  # steps whose logarithms agree to one part in this many count as equal
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Driver(NamedTuple):
    """One normal of a model's step.

    Its Brownian motion is `shared` times the asset's own, which a market correlates, plus `own`
    times a second that belongs to this asset alone. With neither, it is independent of all others.
    """

    vol: float | Curve = 1.0  # what it adds to ln price, if that is linear in the drivers
    kappa: float = 0.0  # the speed at which its shocks decay
    shared: float = 1.0
    own: float = 0.0
    # Its correlation with a short rate or an exchange rate, as a multiple of the asset's.
    outside: float = 1.0
    is_integrated: bool = False  # is it the shock to the integral of the reverting factor?


def volatility_drivers(rho: float) -> tuple[Driver, Driver]:
    """Return the drivers of a variance, and of the part of the price that is independent of it.

    Rates and exchange rates are uncorrelated with the variance, so the second driver carries all
    of the price's correlation with them.
    """
    rest = math.sqrt((1 - rho) * (1 + rho))
    least = math.sqrt((1 - LARGEST_RHO) * (1 + LARGEST_RHO))
    return (
        Driver(shared=rho, own=rest, outside=0.0),
        Driver(shared=rest, own=-rho, outside=1 / max(rest, least)),
    )


def diffusion_variances(drivers: Sequence[Driver], times: Floats) -> Floats:
    """Return a model's `_known_variances`, if its price is linear in these drivers."""
    if isinstance(vol := drivers[0].vol, Curve):  # only a model of one driver has a curve
        integrals = [accrued(vol, time, 2) for time in times.tolist()]
        return np.column_stack([forward_levels(vol, times, 2), integrals])[:, None]
    shared, own = np.array([each.vol for each in drivers]) @ [(x.shared, x.own) for x in drivers]
    return constant_variances([shared**2 + own**2], times)


def constant_variances(variances: ArrayLike, times: Floats) -> Floats:
    """Return `_known_variances`, given each asset's variance a year."""
    levels = np.asarray(variances)
    return np.stack([np.outer(each, levels) for each in (np.ones_like(times), times)], axis=2)


def brownian_correlations(groups: Sequence[Sequence[Driver]], corr: Floats) -> Floats:
    """Return the correlations of all the drivers, given each asset's and those of the assets."""
    owners = np.repeat(np.arange(len(groups)), [len(each) for each in groups])
    shared, own = np.reshape([(x.shared, x.own) for each in groups for x in each], (-1, 2)).T
    result: Floats = np.outer(shared, shared) * corr[np.ix_(owners, owners)]
    result += np.outer(own, own) * (owners[:, None] == owners)
    np.fill_diagonal(result, 1)
    return result


class Shocks:
    """Some drivers, whose Brownian motions have the correlations `corr`."""

    @classmethod
    def of_one_asset(cls, drivers: Sequence[Driver]) -> "Shocks":
        return cls(drivers, brownian_correlations([drivers], np.ones((1, 1))))

    def __init__(self, drivers: Sequence[Driver], corr: Floats) -> None:
        self.corr = corr
        # Drivers whose weights differ only by a constant volatility share their integrals.
        curves = [each.vol if isinstance(each.vol, Curve) else 1.0 for each in drivers]
        shapes = [
            (x, each.kappa, each.is_integrated) for x, each in zip(curves, drivers, strict=True)
        ]
        self.shapes = {shape: at for at, shape in enumerate(dict.fromkeys(shapes))}
        self.places = np.array([self.shapes[shape] for shape in shapes], np.intp)
        self.scales = np.array([1.0 if isinstance(x.vol, Curve) else x.vol for x in drivers])
        self.knots = np.unique([t for x in curves if isinstance(x, Curve) for t in x.times[:-1]])
        self.fastest = max((each.kappa for each in drivers), default=0.0)

    def moments(self, start: float, length: float) -> tuple[Floats, Floats]:
        """Return the covariances of one step's shocks, and the integrals of their weights."""
        products, totals = self._integrals(start, length)
        scales, places = self.scales, self.places
        covariances = self.corr * np.outer(scales, scales) * products[np.ix_(places, places)]
        return covariances, scales * totals[places]

    def correlated(
        self, inner: Stepper, request: StepperRequest, order: Sequence[int] | None = None,
        drifts: Floats | None = None,
    ) -> Stepper:  # fmt: skip
        """Return the stepper that gives `inner` these shocks, each over its standard deviation.

        They are drawn in the `order` of these indices, and the Brownian motions have any `drifts`.
        """
        starts, lengths = np.cumsum(request.lengths) - request.lengths, request.lengths
        examples, kinds = self._kinds(starts, lengths)
        factors: dict[bytes, tuple[int, Floats]] = {}
        numbers, totals = np.zeros(len(examples)), np.zeros((len(examples), len(self.shapes)))
        for kind, step in enumerate(examples.tolist()):
            products, total = self._integrals(starts[step], lengths[step])
            sizes = np.sqrt(products.diagonal()) + 1e-300
            overlaps, totals[kind] = products / sizes / sizes[:, None], total / sizes
            if (key := overlaps.round(12).tobytes()) not in factors:
                corr = self.corr * overlaps[np.ix_(self.places, self.places)]
                np.fill_diagonal(corr, 1)
                factors[key] = len(factors), factor_of(corr)
            numbers[kind] = factors[key][0]
        rank = max((factor.shape[1] for _, factor in factors.values()), default=len(self.corr))
        stacked = np.zeros((len(factors), len(self.corr), rank))
        for number, factor in factors.values():
            stacked[number, :, : factor.shape[1]] = factor
        rows = np.arange(len(self.corr)) if order is None else np.array(order)
        means = None if drifts is None else (totals[:, self.places] * drifts)[np.ix_(kinds, rows)]
        return Correlated(inner, stacked[:, rows], numbers[kinds], means, request.coupled)

    def _kinds(self, starts: Floats, lengths: Floats) -> tuple[Indices, Indices]:
        """Return an example of each kind of step, and each step's kind."""
        pieces = np.searchsorted(self.knots, [starts, starts + lengths])
        keys = np.column_stack([np.round(np.log(lengths) * LENGTH_RESOLUTION), *pieces])
        _, examples, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return examples, kinds.ravel()

    def _integrals(self, start: float, length: float) -> tuple[Floats, Floats]:
        """Integrate each product of two shapes over a step, and each shape, by Gauss-Legendre."""
        # The panels are in the age of a shock at the step's end. They break at each knot, and they
        # double in width, so that the fastest decay is resolved.
        doublings = math.ceil(math.log2(max(self.fastest * length, 1)))
        ages = [0, *(length / 2.0 ** np.arange(doublings + 1)), *(start + length - self.knots)]
        edges = np.unique(np.clip(ages, 0, length))
        widths = np.diff(edges)[:, None]
        ages_at = (edges[:-1, None] + widths * (_NODES + 1) / 2).ravel()
        weights = (widths * _WEIGHTS / 2).ravel()
        values = np.zeros((len(self.shapes), len(weights)))
        for row, (vol, kappa, is_integrated) in zip(values, self.shapes, strict=True):
            row[:] = span(kappa, ages_at) if is_integrated else np.exp(-kappa * ages_at)
            row *= np.sqrt(forward_levels(vol, start + length - ages_at, 2))
        return values * weights @ values.T, values @ weights
