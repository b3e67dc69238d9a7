"""A model's implied volatilities at many quotes at once, fast enough to calibrate by.

With m = ln(forward / strike), an option's time value over sqrt(forward strike) is exp(-|m| / 2)
less the integral over u > 0 of Re[exp(ium) M(1/2 + iu)] / (pi (u^2 + 1/4)) (Lewis, 2001). All the
strikes of an expiry share M, and the nodes depend on the quotes alone, so exp(ium) is kept.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from mcpy.analytic.distributions import distribution_of
from mcpy.analytic.errors import NoFormulaError
from mcpy.base import Complexes, Floats
from mcpy.market.implied import log_value_and_slope, std_dev_of
from mcpy.models import Model
from mcpy.models.capabilities import CharacteristicFunction

LEAST_VALUE = 1e-13  # under this, a time value is lost in the integral's rounding
NEGLIGIBLE = -32  # the logarithm of what the integral may leave out
AGREEMENT = 1e-7  # in volatility, between two sets of nodes, for the fast integral to be trusted
LEAST_TRUSTED = 100 * LEAST_VALUE  # a smaller time value is priced by the slow formula
JUMP_SLACK = 0.5  # the further distance in ln price that the nodes resolve, to allow for jumps
PANEL_RADIANS = 20  # radians that one panel resolves
MOST_PANELS = 256  # of each integral. It trades accuracy against time.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class _Expiry:
    def __init__(self, moneyness: Floats, spread: float) -> None:
        self.moneyness = moneyness
        # Panels start narrow, beside the poles at u = +-i/2.
        edges, widest = [0, 0.75], PANEL_RADIANS / (abs(moneyness).max() + spread)
        while len(edges) <= MOST_PANELS:
            edges.append(edges[-1] + min(2 * edges[-1], widest))
        self.ends, halves = np.array(edges[1:]), np.diff(edges)[:, None] / 2
        self.nodes = (self.ends[:, None] + halves * (_NODES - 1)).ravel()
        self.weights = (halves * _WEIGHTS).ravel() / (math.pi * (self.nodes**2 + 0.25))
        self.phases: Complexes = np.empty((0, len(moneyness)), complex)

    def values(self, moments: Complexes) -> Floats:
        """Return the time values, for each row of M at the first nodes."""
        if (count := moments.shape[1]) > (done := len(self.phases)):
            more = np.exp(1j * np.outer(self.nodes[done:count], self.moneyness))
            self.phases = np.vstack([self.phases, more * self.weights[done:count, None]])
        return np.exp(-abs(self.moneyness) / 2) - (moments @ self.phases[:count]).real


class Smiles:
    def __init__(self, times: Floats, moneyness: Floats, vols: Floats, slack: float) -> None:
        """`slack` is the distance in ln price to resolve, beyond the strikes and the diffusion."""
        self.times, self.moneyness, self.dates = times, moneyness, np.unique(times)
        self.rows = [np.flatnonzero(times == time) for time in self.dates]
        self.expiries = [
            _Expiry(moneyness[rows], 2 * float(np.median(vols[rows])) * math.sqrt(time) + slack)
            for time, rows in zip(self.dates, self.rows, strict=True)
        ]
        # The numbers of panels after which to test whether each integral may end.
        self.counts = np.unique(np.geomspace(4, MOST_PANELS, 24).round().astype(int))
        self.probes = 0.5 + 1j * np.array([each.ends[self.counts - 1] for each in self.expiries])

    def sizes(self, model: Model) -> list[int]:
        """Return the number of nodes that each expiry needs."""
        formula, times = cast(CharacteristicFunction, model), cast(float, self.dates[:, None])
        with np.errstate(all="ignore"):
            tails = formula._log_moment(self.probes, times).real - np.log(self.probes.imag)
            tails += np.nan_to_num(formula._jump_oscillation(self.probes, times))
        last = ((tails > NEGLIGIBLE) * np.arange(1, len(self.counts) + 1)).max(axis=1)
        panels = self.counts[np.minimum(last, len(self.counts) - 1)]
        return [len(_NODES) * int(count) for count in panels]

    def time_values(self, models: Sequence[Model], sizes: Sequence[int]) -> Floats:
        nodes = [each.nodes[:size] for each, size in zip(self.expiries, sizes, strict=True)]
        # With fields that are numbers, each model's formula serves for an array of times.
        orders, times = 0.5 + 1j * np.concatenate(nodes), cast(float, np.repeat(self.dates, sizes))
        formulas = cast(Sequence[CharacteristicFunction], models)
        with np.errstate(all="ignore"):
            moments = np.exp([each._log_moment(orders, times) for each in formulas])
        parts = np.split(np.nan_to_num(moments), np.cumsum(sizes)[:-1], axis=1)
        values = np.empty((len(models), len(self.times)))
        for rows, expiry, part in zip(self.rows, self.expiries, parts, strict=True):
            values[:, rows] = expiry.values(part)
        return values

    def vols(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the implied volatilities of time values, and their derivatives by those."""
        kept, roots = np.maximum(values, LEAST_VALUE), np.sqrt(self.times)
        std_devs = std_dev_of(kept, self.moneyness)
        slopes = log_value_and_slope(std_devs, self.moneyness)[1]
        return std_devs / roots, (values > LEAST_VALUE) / (kept * roots * slopes)


def model_vols(model: Model, strikes: Floats, times: Floats, near: Floats) -> Floats:
    """Return the model's implied volatilities, given a guess that is `near` them."""
    forwards = np.array([model._forward(time) for time in times.tolist()])
    moneyness, found = np.log(forwards / strikes), []
    for slack in JUMP_SLACK, 3 * JUMP_SLACK:
        smiles = Smiles(times, moneyness, near, slack)
        values = smiles.time_values([model], smiles.sizes(model))[0]
        found.append(smiles.vols(values)[0])
    vols = found[-1]
    # The fast integral serves where two sets of nodes agree, and `analytic.price` elsewhere.
    for at in np.flatnonzero((abs(vols - found[0]) > AGREEMENT) | (values < LEAST_TRUSTED)):
        with contextlib.suppress(NoFormulaError):
            sign = 1 if moneyness[at] < 0 else -1  # for the option that is out of the money
            price = distribution_of(model, times[at]).european(strikes[at], sign)
            # Where the price underflows, this is the most that the volatility can be.
            value = np.array(max(price / math.sqrt(forwards[at] * strikes[at]), 1e-300))
            vols[at] = std_dev_of(value, moneyness[at]) / math.sqrt(times[at])
    return vols
