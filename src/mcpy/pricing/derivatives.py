"""Take derivatives from the runs of one product's scenarios, and give each its error."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpy.claims import is_negligible
from mcpy.estimate import Estimate
from mcpy.exercise.ruled import Ruled
from mcpy.models.model import Floats
from mcpy.pricing import regression
from mcpy.pricing.attempt import Order, Setup
from mcpy.pricing.bumps import Bump, Greek
from mcpy.pricing.differences import NARROW, Reach, Stencil, choose_stencil
from mcpy.pricing.rule_errors import RuleErrors
from mcpy.pricing.scenarios import Scenario, unit_prices

CUT, MOST_CUTS = 3, 4  # by which a step that is too long is divided, and how often
CLOSE_ENOUGH = 1e-3  # a truncation error, as a share of the Greek, that is worth no more runs

# A Greek is mostly noise if its error is above both this share of itself, and this share of a
# typical payment over a large move of its field.
NOISY, HARMLESS = 1 / 3, 0.2


class Difference(NamedTuple):
    stencil: Stencil
    prices: Floats  # at each of its changes, less those at the first
    fit: regression.Fit
    noise: float  # the standard error from the paths and from any exercise policy
    truncation: float
    bias: float  # from the dates of an American


class Runs:
    """The runs of one product on one set of draws, each made at most once."""

    def __init__(self, order: Order, setup: Setup) -> None:
        self.order, self.setup, self.claim = order, setup, setup.job.claims[0]
        outcome = setup.job.run(setup.draws)[0]
        self.centre = unit_prices(self.claim, outcome)
        sample = setup.sample(outcome)[0]
        self.verdict = self.claim.settle(sample)
        self.one_path = self.claim.scale * sample.plain_error / math.sqrt(sample.paths)
        spread = self.claim.scale * sample.plain_error * math.sqrt(sample.paths)
        self.size = max(abs(self.verdict.value), spread)  # of a typical payment
        self.rule = None
        if isinstance(product := self.claim.simulated, Ruled):
            self.rule = RuleErrors.of(product, order, setup, self.centre[0])
        self.scenarios: dict[tuple[object, float], Scenario] = {}
        self.prices: dict[tuple[object, float], Floats] = {}
        self.refusals: dict[object, str] = {}
        self.biases: dict[tuple[object, float], float] = {}
        self.caution = self.claim.bias_warning(self.verdict.value, self.verdict.stderr)
        self.warnings = setup.warnings + ([self.verdict.warning] if self.verdict.warning else [])

    def allows(self, key: object, bump: Bump, change: float) -> bool:
        try:
            if (key, change) not in self.scenarios:
                self.scenarios[key, change] = Scenario(self.order, self.setup, bump.move(change))
        except ValueError as error:
            self.refusals.setdefault(key, str(error))
        return (key, change) in self.scenarios

    def at(self, key: object, change: float) -> Floats:
        if change and (key, change) not in self.prices:
            scenario = self.scenarios[key, change]
            self.prices[key, change] = scenario.run()
            units = self.prices[key, change][0]
            value, stderr = float(units.mean()), float(units.std()) / math.sqrt(len(units))
            self.biases[key, change] = scenario.claim.bias(value)
            if not self.caution and (caution := scenario.claim.bias_warning(value, stderr)):
                self.caution = caution
                self.warnings.append(f"for a Greek that moves its terms, {caution}")
        return self.prices[key, change] if change else self.centre

    def reach(self, greek: Greek, bump: Bump) -> Reach | None:
        """That of a wide difference, or None where each path has a derivative."""
        product, model, job = self.claim.simulated, self.claim.model, self.setup.job
        # Only where the variance is sure does a bridge's chance of crossing change gently.
        watched = product._clearance(model._spots[0], model._signed) < math.inf
        rough = (product._jumps and not job.method.conditional) or (
            watched and not (model._is_gaussian and model._is_lognormal)
        )
        if greek.order == 1 and bump.smooth and not (rough or product._jumps):
            return None
        paths, steps = self.setup.draws.design.paths, len(job.grid.lengths)
        if self.rule:
            return Reach.for_exercise(paths, self.rule.room)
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
        fit = regression.fit(units[0], units[1:], self.setup.draws.design.sizes())
        truncation = float(abs(stencil.doubts @ prices[:, 0].mean(axis=1)).sum())
        noise, bias = fit.stderr, 0.0
        if self.rule and prices.any():
            noise = math.hypot(noise, self.rule.doubt(bump.scale, greek.order, stencil.weights))
            biases = [self.biases[key, change] if change else self.rule.bias for change in changes]
            bias = self.rule.bias_doubt(stencil.weights, biases)
        return Difference(stencil, prices, fit, noise, truncation, bias)

    def best_difference(self, greek: Greek, key: object, bump: Bump) -> Difference:
        """Early exercise starts and fades out at points that cannot be foreseen. So the step is cut
        for as long as the price bends within it by more than its noise could explain."""
        best = self.difference(greek, key, bump, 1)
        for cuts in range(1, MOST_CUTS + 1 if self.rule else 0):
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
        if is_negligible(self.size, self.claim.model):
            return 0
        surely = abs(estimate.value) - 2 * estimate.stderr
        return estimate.paths * (2 * estimate.stderr / max(NOISY * surely, harmless)) ** 2

    def derivative(self, greek: Greek, key: object, bump: Bump) -> Estimate:
        stencil, prices, fit, noise, doubt, bias = self.best_difference(greek, key, bump)
        if self.claim.model._total_variance(self.claim.outlook.time) == 0 == fit.stderr and (
            doubt * bump.scale**greek.order > 1e-9 * (abs(prices).max() + abs(self.verdict.value))
        ):
            self.warnings.append(
                f"the {greek.name} of {self.claim.product._brief} may not exist: nothing is "
                "random, and the payoff has a corner or a step there"
            )
        if greek.fleeting and not self.rule:
            self.warnings.append(
                f"the {greek.name} of {self.claim.product._brief} holds only for tiny moves: one "
                "basis point more would start early exercise. Price that move to see its effect"
            )
        doubt += NARROW**2 * abs(fit.mean) * stencil.pathwise
        rounding = 2e-15 * abs(self.verdict.value) * abs(stencil.weights).sum() * prices.any()
        # Paths that the price's run may have missed are missing from its derivatives too.
        unseen = self.verdict.floor / bump.scale**greek.order
        if not (bump.smooth or self.claim.model._is_gaussian) and prices.any():
            # A count may change on so few paths that the run has none, yet each would weigh much.
            unseen = max(unseen, self.one_path * float(abs(stencil.weights).sum()))
        stderr = max(math.hypot(noise, doubt, bias), float(rounding), unseen)
        if not math.isfinite(fit.mean + stderr):
            raise OverflowError(f"the {greek.name} of {self.claim.product._brief} overflows")
        how = "pathwise" if stencil.pathwise else "differences on common random numbers"
        return self.setup.estimate(self.order, self.claim, fit.mean, stderr, fit.controls, how)
