"""What the errors of an exercise rule do to the Greeks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.estimators.sample import simulate_samples
from mcpy.exercise.branching import for_refit
from mcpy.exercise.fit import fit
from mcpy.exercise.policy import Policy
from mcpy.exercise.policy_product import PolicyProduct
from mcpy.pricing.run import PricingRun
from mcpy.sensitivities.scenarios import unit_prices

RIVALS = 4  # rules that are fitted on other paths
# How much a policy from a grid loses, as a share of the time value, or that varies with the grid.
QUADRATURE_LOSS = 1e-5
MOVES = np.linspace(-1, 1, 129) ** 3  # of one price, in standard deviations to the last date
# The room for a difference: so many times the distance to a boundary, or the deviation until it.
CLEARANCES, DEVIATIONS = 3.5, 6
TURNS = 5  # times that a rule's loss can change by its own size, across that room


class PolicyErrors(NamedTuple):
    room: float  # the share of a field's scale over which the price is smooth
    noise: float  # how much the price differs from one fitted rule to another
    bias: float  # that an American's dates leave in the price
    by_quadrature: bool

    @classmethod
    def of(cls, run: PricingRun, centre: Floats) -> "PolicyErrors":
        """`centre` is each unit's price under the run's own policy."""
        estimator = run.estimators[0]
        followed, bias = (
            cast(PolicyProduct, estimator.simulated),
            estimator.date_bias * float(centre.mean()),
        )
        if followed.policy.problem.by_quadrature:
            noise = QUADRATURE_LOSS * abs(centre.mean() - followed.policy.problem.gain_today)
            return cls(_room(followed.policy), noise, bias, True)
        prices, paths = [centre], run.streams.design.paths
        for number in range(RIVALS):
            found = fit(followed.policy.problem, for_refit(run.request.options, number), paths)
            rival = replace(estimator, simulated=replace(followed, policy=found.policy))
            (sample,) = simulate_samples(run.simulation, run.streams, [rival])
            prices.append(unit_prices(rival, sample)[0])
        gaps = prices - np.mean(prices, axis=0)
        # The priced paths' own noise is in a Greek's error already.
        square = (gaps.mean(axis=1) ** 2 - gaps.var(axis=1) / max(len(centre) - 1, 1)).sum()
        return cls(_room(followed.policy), math.sqrt(max(square, 0) / RIVALS), bias, False)

    def doubt(self, scale: float, order: int, weights: Floats) -> float:
        """That of a derivative by a field of this scale. A one-sided difference has more."""
        magnified = float(np.linalg.norm(weights)) / 2 if order == 1 or self.by_quadrature else 0
        return self.noise * max((TURNS / (self.room * scale)) ** order, magnified)

    def bias_doubt(self, weights: Floats, biases: Sequence[float]) -> float:
        """The derivative of that bias. A regression measures it with too much noise."""
        return abs(float(weights @ biases)) * self.by_quadrature


def _room(policy: Policy) -> float:
    """Each station's boundary puts a corner in the price, which the wait until then rounds off."""
    problem, room = policy.problem, 1.0
    model, times = problem.model, problem.schedule.times.tolist()
    if not (whole := math.sqrt(model._total_variance(times[-1]))):
        return room
    for at in (np.flatnonzero(problem.schedule.considered[1:-1]) + 1).tolist():
        rounded = max(DEVIATIONS * math.sqrt(model._total_variance(times[at])) / whole, 1e-3)
        if rounded >= room:
            break
        for asset in range(problem.assets):
            states = np.tile(problem.today, len(MOVES))
            if model._signed:
                states[asset] += whole * MOVES
            else:
                states[asset] *= np.exp(min(whole, 0.5) * MOVES)
            stops = policy.margins(at, states) < 0
            clearance = abs(MOVES[stops != stops[len(MOVES) // 2]]).min(initial=1)
            room = min(room, max(CLEARANCES * clearance, rounded))
    return room
