"""Take derivatives from the runs of one product's scenarios, and give each its error."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.base.estimate import Estimate
from mcpy.estimators.error_bars import bias_warning, error_floor, is_negligible, price_from
from mcpy.estimators.sample import simulate_samples
from mcpy.estimators.statistics import Mean, regressed_mean
from mcpy.models.capabilities import GaussianDraws, is_lognormal
from mcpy.pricing.run import PricingRun
from mcpy.products.capabilities import FollowsPolicy, clearance_of
from mcpy.sensitivities.bumps import Bump, Greek
from mcpy.sensitivities.differences import NARROW, Reach, Stencil, choose_stencil
from mcpy.sensitivities.policy_errors import PolicyErrors
from mcpy.sensitivities.scenarios import Scenario, unit_prices

CUT, MOST_CUTS = 3, 4  # by which a step that is too long is divided, and how often
CLOSE_ENOUGH = 1e-3  # a truncation error, as a share of the Greek, that is worth no more runs

# A Greek is mostly noise if its error is above both this share of itself, and this share of a
# typical payment over a large move of its field.
NOISY, HARMLESS = 1 / 3, 0.2


class Difference(NamedTuple):
    stencil: Stencil
    prices: Floats  # at each of its changes, less those at the first
    fit: Mean
    noise: float  # the standard error from the paths and from any exercise policy
    truncation: float
    bias: float  # from the dates of an American


class Differentiator:
    """The runs of one product on one set of draws, each made at most once."""

    def __init__(self, run: PricingRun) -> None:
        self.run, self.estimator = run, (estimator := run.estimators[0])
        (plain,) = simulate_samples(run.simulation, run.streams, [estimator])
        self.centre, sample = unit_prices(estimator, plain), run.controlled(estimator, plain)
        self.price, stderr, self.price_warning = price_from(estimator, sample)
        self.floor = estimator.scale * error_floor(estimator, sample)
        self.one_path = estimator.scale * sample.plain_error / math.sqrt(sample.paths)
        spread = estimator.scale * sample.plain_error * math.sqrt(sample.paths)
        self.size = max(abs(self.price), spread)  # of a typical payment
        follows_policy = isinstance(estimator.simulated, FollowsPolicy)
        self.policy_errors = PolicyErrors.of(run, self.centre[0]) if follows_policy else None
        self.scenarios: dict[tuple[object, float], Scenario] = {}
        self.prices: dict[tuple[object, float], Floats] = {}
        self.refusals: dict[object, str] = {}
        self.biases: dict[tuple[object, float], float] = {}
        self.caution = bias_warning(estimator, self.price, stderr)
        self.warnings = run.warnings + ([self.price_warning] if self.price_warning else [])

    def allows(self, key: object, bump: Bump, change: float) -> bool:
        try:
            if (key, change) not in self.scenarios:
                self.scenarios[key, change] = Scenario(self.run, bump.move(change))
        except ValueError as error:
            self.refusals.setdefault(key, str(error))
        return (key, change) in self.scenarios

    def at(self, key: object, change: float) -> Floats:
        if change and (key, change) not in self.prices:
            scenario = self.scenarios[key, change]
            self.prices[key, change] = scenario.prices()
            units = self.prices[key, change][0]
            value, stderr = float(units.mean()), float(units.std()) / math.sqrt(len(units))
            self.biases[key, change] = scenario.estimator.date_bias * value
            if not self.caution and (caution := bias_warning(scenario.estimator, value, stderr)):
                self.caution = caution
                self.warnings.append(f"for a Greek that moves its terms, {caution}")
        return self.prices[key, change] if change else self.centre

    def reach(self, greek: Greek, bump: Bump) -> Reach | None:
        """That of a wide difference, or None where each path has a derivative."""
        product, model = self.estimator.simulated, self.estimator.model
        # Only where the variance is sure does a bridge's chance of crossing change gently.
        watched = clearance_of(product, model._spots[0], model._signed) < math.inf
        rough = (product._has_step and not self.run.request.options.conditional) or (
            watched and not (isinstance(model, GaussianDraws) and is_lognormal(model))
        )
        if greek.order == 1 and bump.smooth and not (rough or product._has_step):
            return None
        paths, steps = self.run.streams.design.paths, len(self.run.simulation.grid.lengths)
        if self.policy_errors:
            return Reach.for_exercise(paths, self.policy_errors.room)
        return Reach.of(paths, rough or not bump.smooth, steps)

    def stencil(self, greek: Greek, key: object, bump: Bump) -> Stencil:
        choose = partial(choose_stencil, bump, greek.order, self.reach(greek, bump))
        allows = partial(self.allows, key, bump)
        found = choose(allows)
        if found is None:
            raise ValueError(
                f"which must hold only what can be moved, got {greek.name!r}: {self.refusals[key]}"
            )
        regimes = {self.scenarios[key, each].regime for each in found.changes.tolist() if each}
        if len(regimes) == 1:
            return found
        # Exactly at a corner, as with a lookback struck at the spot, take the mean of both sides.
        above, below = choose(lambda x: x > 0 and allows(x)), choose(lambda x: x < 0 and allows(x))
        if greek.name == "theta" and above:  # but today moves only one way
            return above
        return above.averaged(below) if above and below else found

    def difference(self, greek: Greek, key: object, bump: Bump, narrowing: float) -> Difference:
        """The difference whose step is `narrowing` times shorter than usual."""
        stencil = self.stencil(greek, key, bump._replace(scale=bump.scale / narrowing))
        changes = stencil.changes.tolist()
        prices = np.array([self.at(key, change) for change in changes])
        prices -= prices[0].copy()  # so that a price that does not move gives exactly 0
        self.scenarios.clear()  # each holds a whole model
        units = (stencil.weights[:, None, None] * prices).sum(axis=0)
        fit = regressed_mean(units[0], units[1:], self.run.streams.design.sizes())
        truncation = float(abs(stencil.doubts @ prices[:, 0].mean(axis=1)).sum())
        noise, bias = fit.stderr, 0.0
        if self.policy_errors and prices.any():
            noise = math.hypot(
                noise, self.policy_errors.doubt(bump.scale, greek.order, stencil.weights)
            )
            biases = [
                self.biases[key, change] if change else self.policy_errors.bias
                for change in changes
            ]
            bias = self.policy_errors.bias_doubt(stencil.weights, biases)
        return Difference(stencil, prices, fit, noise, truncation, bias)

    def best_difference(self, greek: Greek, key: object, bump: Bump) -> Difference:
        """Early exercise starts and fades out at points that cannot be foreseen. So the step is cut
        for as long as the price bends within it by more than its noise could explain."""
        best = self.difference(greek, key, bump, 1)
        for cuts in range(1, MOST_CUTS + 1 if self.policy_errors else 0):
            if best.truncation <= max(2 * best.noise, CLOSE_ENOUGH * abs(best.fit.mean)):
                break
            best = self.difference(greek, key, bump, CUT**cuts)
        return best

    def paths_needed(self, greek: Greek, bump: Bump, estimate: Estimate) -> float:
        """Roughly how many paths would tell this Greek from noise, or 0 if these already do.

        One that is near 0 needs only an error that would hardly move the price.
        """
        harmless = HARMLESS * self.size / bump.span**greek.order
        if estimate.stderr <= max(NOISY * abs(estimate.value), harmless):
            return 0
        if is_negligible(self.size, self.estimator.model):
            return 0
        surely = abs(estimate.value) - 2 * estimate.stderr
        return estimate.paths * (2 * estimate.stderr / max(NOISY * surely, harmless)) ** 2

    def derivative(self, greek: Greek, key: object, bump: Bump) -> Estimate:
        stencil, prices, fit, noise, doubt, bias = self.best_difference(greek, key, bump)
        if self.estimator.model._total_variance(self.estimator.horizon) == 0 == fit.stderr and (
            doubt * bump.scale**greek.order > 1e-9 * (abs(prices).max() + abs(self.price))
        ):
            self.warnings.append(
                f"the {greek.name} of {self.estimator.product._brief} may not exist: nothing is "
                "random, and the payoff has a corner or a step there"
            )
        if greek.fleeting and not self.policy_errors:
            self.warnings.append(
                f"the {greek.name} of {self.estimator.product._brief} holds only for tiny moves: "
                "one basis point more would start early exercise. Price that move to see its effect"
            )
        doubt += NARROW**2 * abs(fit.mean) * stencil.pathwise
        rounding = 2e-15 * abs(self.price) * abs(stencil.weights).sum() * prices.any()
        # Paths that the price's run may have missed are missing from its derivatives too.
        unseen = self.floor / bump.scale**greek.order
        if not (bump.smooth or isinstance(self.estimator.model, GaussianDraws)) and prices.any():
            # A count may change on so few paths that the run has none, yet each would weigh much.
            unseen = max(unseen, self.one_path * float(abs(stencil.weights).sum()))
        stderr = max(math.hypot(noise, doubt, bias), float(rounding), unseen)
        if not math.isfinite(fit.mean + stderr):
            raise OverflowError(f"the {greek.name} of {self.estimator.product._brief} overflows")
        how = "pathwise" if stencil.pathwise else "differences on common random numbers"
        return self.run.estimate(self.estimator, fit.mean, stderr, fit.controls, how)
