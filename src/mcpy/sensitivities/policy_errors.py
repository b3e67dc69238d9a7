"""What the errors of an exercise policy do to the Greeks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from mcpy.base import Floats
from mcpy.engine.options import SimulationOptions
from mcpy.estimators.sample import simulate_samples
from mcpy.exercise.branching import for_refit
from mcpy.exercise.estimator import fit_policy
from mcpy.exercise.policy import Policy, PolicyProduct
from mcpy.exercise.regressed import RegressedPolicy
from mcpy.pricing.run import PricingRun
from mcpy.products import PathProduct
from mcpy.sensitivities.scenarios import unit_prices

REFITS = 4  # policies that are fitted on other paths, to measure the noise of a fit
# The share of the time value that a policy from quadrature loses, which varies with its grid.
QUADRATURE_LOSS = 1e-5
MOVES = np.linspace(-1, 1, 129) ** 3  # of one price, in standard deviations to the last date
WIDEST_MOVE = 0.5  # the most that one such standard deviation may be, in the log price
# The room for a finite difference is so many times the distance to an exercise boundary, or so many
# times the standard deviation until its date. A floor keeps the difference from vanishing.
CLEARANCES, STD_DEVS, LEAST_ROOM = 3.5, 6, 1e-3
CONTRACT_ROOM = 0.5  # where a contract's first option is so soon that its boundary may be near
TURNS = 5  # times that a policy's loss can change by its own size, across that room


class PolicyErrors(NamedTuple):
    """The errors that a fitted exercise policy leaves in the price."""

    room: float  # the share of a field's scale over which the price is smooth
    noise: float  # how much the price differs from one fitted policy to another
    bias: float  # what an American's dates leave out of the price
    by_quadrature: bool

    @classmethod
    def of(cls, run: PricingRun, centre: Floats) -> "PolicyErrors":
        """`centre` is each unit's price under the run's own policy."""
        estimator, price = run.estimators[0], float(centre.mean())
        followed, bias, room = estimator.simulated, estimator.date_bias * price, 1.0
        if isinstance(followed, RegressedPolicy):
            is_soon = STD_DEVS**2 * followed.first_decision < followed._dates[-1]
            room = CONTRACT_ROOM if is_soon else room
        else:
            policy = cast(PolicyProduct, followed).policy
            room = _room(policy)
            if policy.problem.by_quadrature:
                time_value = abs(price - policy.problem.exercise_value_today)
                return cls(room, QUADRATURE_LOSS * time_value, bias, True)
        prices = [centre]
        for number in range(REFITS):
            options = for_refit(run.request.options, number)
            refit = replace(estimator, simulated=_refitted(followed, options, run.design.paths))
            (sample,) = simulate_samples(run.simulation, [refit])
            prices.append(unit_prices(refit, sample)[0])
        gaps = prices - np.mean(prices, axis=0)
        # The priced paths' own noise is in a Greek's error already.
        square = (gaps.mean(axis=1) ** 2 - gaps.var(axis=1) / max(len(centre) - 1, 1)).sum()
        return cls(room, math.sqrt(max(square, 0) / REFITS), bias, False)

    def error(self, scale: float, order: int, weights: Floats) -> float:
        """Return the error of a derivative by a field of this scale. It is larger if one-sided."""
        magnified = float(np.linalg.norm(weights)) / 2 if order == 1 or self.by_quadrature else 0
        return self.noise * max((TURNS / (self.room * scale)) ** order, magnified)

    def bias_error(self, weights: Floats, biases: Sequence[float]) -> float:
        """Return the derivative of the dates' bias. A regression measures it too noisily to use."""
        return abs(float(weights @ biases)) * self.by_quadrature


def _refitted(followed: PathProduct, options: SimulationOptions, paths: int) -> PathProduct:
    if isinstance(followed, RegressedPolicy):
        return followed.fit_alike(followed, options, paths)
    product = cast(PolicyProduct, followed)
    return replace(product, policy=fit_policy(product.policy.problem, options, paths).policy)


def _room(policy: Policy) -> float:
    """Return the share of a field's scale over which the price is smooth.

    Each date's exercise boundary puts a kink in the price, which the time until then smooths.
    """
    problem, room = policy.problem, 1.0
    model, times = problem.model, problem.times
    if not (whole := math.sqrt(model._total_variance(times[-1]))):
        return room
    for at in (np.flatnonzero(problem.schedule.considered[1:-1]) + 1).tolist():
        smooth = max(STD_DEVS * math.sqrt(model._total_variance(times[at])) / whole, LEAST_ROOM)
        if smooth >= room:
            break
        for asset in range(problem.assets):
            states = np.tile(problem.today, len(MOVES))
            if model._signed:
                states[asset] += whole * MOVES
            else:
                states[asset] *= np.exp(min(whole, WIDEST_MOVE) * MOVES)
            stops = policy.excess(at, states) < 0
            clearance = abs(MOVES[stops != stops[len(MOVES) // 2]]).min(initial=1)
            room = min(room, max(CLEARANCES * clearance, smooth))
    return room
