"""A model's implied volatilities at many quotes at once, fast enough to calibrate by.

With m = ln(forward / strike), an option's time value over sqrt(forward strike) is exp(-|m| / 2)
less the integral over u > 0 of Re[exp(ium) M(1/2 + iu)] / (pi (u^2 + 1/4)) (Lewis, 2001). All the
strikes of an expiry share M, and the nodes depend on the quotes alone, so exp(ium) is kept.
"""

import contextlib
import math
from collections.abc import Mapping

import numpy as np

from mccore.smiles import FIELDS, fill_moments
from mccore.special.vector import complex_exp
from mcpy.analytic.distributions import distribution_of
from mcpy.analytic.errors import NoFormulaError
from mcpy.base import Floats
from mcpy.market.implied import log_value_and_slope, std_dev_of
from mcpy.models import Model

LEAST_VALUE = 1e-13  # under this, a time value is lost in the integral's rounding
AGREEMENT = 1e-7  # in volatility, between two sets of nodes, for the fast integral to be trusted
LEAST_TRUSTED = 100 * LEAST_VALUE  # a smaller time value is priced by the slow formula
JUMP_SLACK = 0.5  # the further distance in ln price that the nodes resolve, to allow for jumps
PANEL_RADIANS = 20  # radians that one panel resolves
MOST_PANELS = 256  # of each integral. It trades accuracy against time.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_GRADED = 0.75 * np.append(1, 2 * 3.0 ** np.arange(MOST_PANELS - 1))  # the widths of the panels


def kernel_fields(fields: Mapping[str, object]) -> Floats:
    """Return a model's fields in the kernel's order, with 0 for any that it lacks."""
    return np.array([fields.get(name, 0) for name in FIELDS], float)


class _Expiry:
    def __init__(self, moneyness: Floats, spread: float) -> None:
        self.moneyness = moneyness
        # Panels start narrow, beside the poles at u = +-i/2.
        widths = np.minimum(_GRADED, PANEL_RADIANS / (abs(moneyness).max() + spread))[:, None]
        self.nodes = (np.cumsum(widths, axis=0) + widths / 2 * (_NODES - 1)).ravel()
        self.weights = (widths / 2 * _WEIGHTS).ravel() / (math.pi * (self.nodes**2 + 0.25))
        self._phases = np.empty((0, len(moneyness)))

    def phases(self, count: int) -> Floats:
        """Return the weights of the real and imaginary parts of M, in turns, at the first nodes."""
        if count > (done := len(self._phases) // 2):
            more = complex_exp(-1j * np.outer(self.nodes[done:count], self.moneyness))
            more *= self.weights[done:count, None]
            parts = np.stack([more.real, more.imag], axis=1).reshape(-1, len(self.moneyness))
            self._phases = np.vstack([self._phases, parts])
        return self._phases[: 2 * count]


class Smiles:
    def __init__(self, times: Floats, moneyness: Floats, vols: Floats, slack: float) -> None:
        """`slack` is the distance in ln price to resolve, beyond the strikes and the diffusion."""
        self.moneyness, self.roots = moneyness, np.sqrt(times)
        self.dates = np.unique(times).tolist()
        self.rows = [np.flatnonzero(times == time) for time in self.dates]
        self.expiries = [
            _Expiry(moneyness[rows], 2 * float(np.median(vols[rows])) * math.sqrt(time) + slack)
            for time, rows in zip(self.dates, self.rows, strict=True)
        ]
        self.near = vols * self.roots
        self._moments = np.empty((0, 2 * MOST_PANELS * len(_NODES)))

    def time_values(self, fields: Floats) -> Floats:
        """Return each model's time values, and then their changes under each of its bumps.

        `fields` is as for `fill_moments`, and the result is models x rows x quotes.
        """
        count = math.prod(fields.shape[:2])
        if count > len(self._moments):
            self._moments = np.empty((count, self._moments.shape[1]))
        moments, integrals = self._moments[:count], np.empty((count, len(self.moneyness)))
        for time, rows, expiry in zip(self.dates, self.rows, self.expiries, strict=True):
            size = fill_moments(fields, time, expiry.nodes, moments)
            integrals[:, rows] = moments[:, : 2 * size] @ expiry.phases(size)
        values = -integrals.reshape(*fields.shape[:2], -1)
        values[:, 0] += np.exp(-abs(self.moneyness) / 2)
        return values

    def vols(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the implied volatilities of time values, and their derivatives by those."""
        kept = np.maximum(values, LEAST_VALUE)
        std_devs = std_dev_of(kept, self.moneyness, self.near)
        slopes = log_value_and_slope(std_devs, self.moneyness)[1]
        return std_devs / self.roots, (values > LEAST_VALUE) / (kept * self.roots * slopes)


def model_vols(model: Model, strikes: Floats, times: Floats, near: Floats) -> Floats:
    """Return a calibrated model's implied volatilities, given a guess that is `near` them."""
    dates, places = np.unique(times, return_inverse=True)
    forwards = np.array([model._forward(time) for time in dates.tolist()])[places]
    moneyness, found = np.log(forwards / strikes), []
    fields = kernel_fields(vars(model))
    for slack in JUMP_SLACK, 3 * JUMP_SLACK:
        smiles = Smiles(times, moneyness, near, slack)
        values = smiles.time_values(fields[None, None])[0, 0]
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
