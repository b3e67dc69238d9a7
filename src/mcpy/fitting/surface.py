"""A model's implied volatilities at many quotes at once, fast enough to calibrate by.

With m = ln(forward / strike), an option's time value over sqrt(forward strike) is exp(-|m| / 2)
less the integral over u > 0 of Re[exp(ium) M(1/2 + iu)] / (pi (u^2 + 1/4)) (Lewis, 2001). All the
strikes of an expiry share M, and the nodes depend on the quotes alone, so their waves are kept.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from mcpy.analytic.distributions import distribution_of
from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.implied import log_value_and_slope, std_dev_of
from mcpy.base.arrays import Complexes, Floats
from mcpy.models import Model
from mcpy.models.capabilities import CharacteristicFunction

LEAST_VALUE = 1e-13  # under this, a time value is lost in the integral's rounding
NEGLIGIBLE = -32  # the logarithm of what the integral may leave out
AGREEMENT = 1e-7  # in volatility
JUMP_SLACK = 0.5
TURNS = 20  # radians that one panel resolves
MOST_PANELS = 256
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class _Expiry:
    def __init__(self, moneyness: Floats, spread: float) -> None:
        self.moneyness = moneyness
        # Panels start narrow, beside the poles at u = +-i/2.
        edges, widest = [0, 0.75], TURNS / (abs(moneyness).max() + spread)
        while len(edges) <= MOST_PANELS:
            edges.append(edges[-1] + min(2 * edges[-1], widest))
        self.ends, halves = np.array(edges[1:]), np.diff(edges)[:, None] / 2
        self.nodes = (self.ends[:, None] + halves * (_NODES - 1)).ravel()
        self.weights = (halves * _WEIGHTS).ravel() / (math.pi * (self.nodes**2 + 0.25))
        self.waves: Complexes = np.empty((0, len(moneyness)), complex)

    def values(self, moments: Complexes) -> Floats:
        """The time values, for each row of M at the first nodes."""
        if (count := moments.shape[1]) > (done := len(self.waves)):
            more = np.exp(1j * np.outer(self.nodes[done:count], self.moneyness))
            self.waves = np.vstack([self.waves, more * self.weights[done:count, None]])
        values: Floats = np.exp(-abs(self.moneyness) / 2) - (moments @ self.waves[:count]).real
        return values


class Surface:
    def __init__(self, times: Floats, moneyness: Floats, vols: Floats, slack: float) -> None:
        """`slack` is the distance in ln price to resolve, beyond the strikes and the diffusion."""
        self.times, self.moneyness, self.dates = times, moneyness, np.unique(times)
        self.rows = [np.flatnonzero(times == time) for time in self.dates]
        self.expiries = [
            _Expiry(moneyness[rows], 2 * float(np.median(vols[rows])) * math.sqrt(time) + slack)
            for time, rows in zip(self.dates, self.rows, strict=True)
        ]
        # Where to look for the end of each integral.
        self.marks = np.unique(np.geomspace(4, MOST_PANELS, 24).round().astype(int))
        self.probes = 0.5 + 1j * np.array([each.ends[self.marks - 1] for each in self.expiries])

    def _log_moments(self, model: Model, orders: Complexes, times: Floats) -> Complexes:
        # With fields that are numbers, each model's formula serves for an array of times.
        return cast(CharacteristicFunction, model)._log_moment(orders, cast(float, times))

    def sizes(self, model: Model) -> list[int]:
        """The nodes that each expiry needs."""
        times = self.dates[:, None]
        with np.errstate(all="ignore"):
            tails = self._log_moments(model, self.probes, times).real - np.log(self.probes.imag)
            tails += np.nan_to_num(
                cast(CharacteristicFunction, model)._ripple(self.probes, cast(float, times))
            )
        last = ((tails > NEGLIGIBLE) * np.arange(1, len(self.marks) + 1)).max(axis=1)
        panels = self.marks[np.minimum(last, len(self.marks) - 1)]
        return [len(_NODES) * int(count) for count in panels]

    def values(self, models: Sequence[Model], sizes: Sequence[int]) -> Floats:
        """Each model's time values."""
        nodes = [each.nodes[:size] for each, size in zip(self.expiries, sizes, strict=True)]
        orders, times = 0.5 + 1j * np.concatenate(nodes), np.repeat(self.dates, sizes)
        with np.errstate(all="ignore"):
            moments = np.exp([self._log_moments(model, orders, times) for model in models])
        parts = np.split(np.nan_to_num(moments), np.cumsum(sizes)[:-1], axis=1)
        values = np.empty((len(models), len(self.times)))
        for rows, expiry, part in zip(self.rows, self.expiries, parts, strict=True):
            values[:, rows] = expiry.values(part)
        return values

    def vols(self, values: Floats) -> tuple[Floats, Floats]:
        """The volatilities of some time values, and their slopes in those."""
        kept, roots = np.maximum(values, LEAST_VALUE), np.sqrt(self.times)
        deviations = std_dev_of(kept, self.moneyness)
        slopes = log_value_and_slope(deviations, self.moneyness)[1]
        return deviations / roots, (values > LEAST_VALUE) / (kept * roots * slopes)


def model_vols(model: Model, strikes: Floats, times: Floats, near: Floats) -> Floats:
    """The model's implied volatilities, which are somewhere `near` these.

    The fast integral serves where two sets of nodes agree, and `analytic.price` elsewhere.
    """
    forwards = np.array([model._forward(time) for time in times.tolist()])
    moneyness, found = np.log(forwards / strikes), []
    for slack in JUMP_SLACK, 3 * JUMP_SLACK:
        surface = Surface(times, moneyness, near, slack)
        values = surface.values([model], surface.sizes(model))[0]
        found.append(surface.vols(values)[0])
    vols = found[-1]
    for at in np.flatnonzero((abs(vols - found[0]) > AGREEMENT) | (values < 100 * LEAST_VALUE)):
        with contextlib.suppress(NoFormulaError):
            price = distribution_of(model, times[at]).european(
                strikes[at], 1 if moneyness[at] < 0 else -1
            )
            # Where the price underflows, this is the most that the volatility can be.
            value = np.array(max(price / math.sqrt(forwards[at] * strikes[at]), 1e-300))
            vols[at] = std_dev_of(value, moneyness[at]) / math.sqrt(times[at])
    return vols
