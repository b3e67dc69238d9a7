"""Importance sampling for a call or a put that is seldom in the money on any of its dates.

One shift of the whole path suits one date. A price that reverts, or drifts away from the strike,
may instead reach it on any of many. So each path is shifted towards the strike on one date, which
is drawn in proportion to roughly the price of the European option that expires then.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from mccore.payoffs.payoff import Payoff
from mccore.payoffs.shifted import Shifted
from mcpy.base import Floats
from mcpy.exercise.factor import Factor
from mcpy.exercise.problem import StoppingProblem
from mcpy.models import dividends_until

# The probability of ever being in the money below which a price counts as 0. The squares of such
# amounts would soon underflow.
NEGLIGIBLE = 1e-100


class DateMixture(NamedTuple):
    dates: Floats  # a row for each date, with the fields that `Shifted` takes after the step index
    phase: float
    is_negligible: bool

    @classmethod
    def of(cls, problem: StoppingProblem, seed: int) -> "DateMixture | None":
        """Return None unless the state is one Gaussian factor, with no cash dividend."""
        model, time = problem.model, problem.times[-1]
        if not problem.by_quadrature or dividends_until(model, time) or not problem.variances[-1]:
            return None
        means, std_devs, _, decays, distances = Factor.of(problem)
        if distances is None:
            return None
        side, beyond = problem.terms.side, distances.clip(0, 1e10)
        # Given that it is in the money, the factor is about this many standard deviations in.
        overshoots = 1 / (1 + beyond)
        # A call on a lognormal price rests on paths that are one standard deviation higher.
        lift = std_devs * (side > 0 and not model._signed)
        tails = log_ndtr(lift - distances)
        logs = tails + np.log(problem.compounding * (std_devs * overshoots + 1e-100))
        logs += (means + lift**2 / 2) * lift.any()
        logs -= logsumexp(logs)
        shifts = side * np.maximum(beyond + overshoots, lift) * (logs > -np.inf) * (std_devs > 0)
        log_decays = np.append(0, -np.cumsum(np.log(decays + 1e-300)))
        dates = np.column_stack([
            means - (0 if model._signed else means[0]), std_devs**2, log_decays,
            shifts / (std_devs + 1e-100), np.maximum(logs - shifts**2 / 2, -1e30),
            np.cumsum(np.exp(logs)),
        ])  # fmt: skip
        phase = np.random.default_rng(seed).random()
        return cls(dates, phase, bool(logsumexp(tails) < math.log(NEGLIGIBLE)))

    def around(self, payoff: Payoff, indices: Sequence[int]) -> Payoff:
        """Return the payoff on shifted paths, which reach the dates at these step indices."""
        if self.is_negligible:
            return payoff
        return Shifted(payoff, np.column_stack([indices, self.dates]), self.phase)
