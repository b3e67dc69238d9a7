"""Finite differences of one product's bumped prices, each with its standard error."""

import math
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpy.base import Estimate, Floats
from mcpy.estimators.error_bars import bias_warning, error_floor, is_negligible, price_from
from mcpy.estimators.sample import SampleStatistics, regressed_mean, simulate_samples
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import dividends_until, has_gaussian_draws, is_lognormal
from mcpy.pricing.run import PricingRun
from mcpy.products.capabilities import FollowsPolicy, clearance_of
from mcpy.products.compiled import CompiledContract
from mcpy.sensitivities.bumps import Bump, Greek
from mcpy.sensitivities.differences import PATHWISE_STEP, Spacing, Stencil, choose_stencil
from mcpy.sensitivities.policy_errors import PolicyErrors
from mcpy.sensitivities.scenarios import Scenario, unit_prices
from mcpy.sensitivities.thresholds import Thresholds

CUT, MOST_CUTS = 3, 4  # the factor by which a step that is too long is cut, and how often
CLOSE_ENOUGH = 1e-3  # a truncation error, as a share of the Greek, that is worth no more runs
# A Greek is mostly noise if its error is above both this share of itself, and this share of a
# typical payoff over a large move of its field.
NOISY, HARMLESS = 1 / 3, 0.2
ROUNDING = 2e-15  # the relative error that rounding leaves in a price
KINK_ERROR = 1e-9  # a relative truncation error that is too large for rounding, so shows a kink


class Difference(NamedTuple):
    stencil: Stencil
    prices: Floats  # at each point of the stencil, less the prices at the first
    fit: SampleStatistics
    noise: float  # the standard error from the paths and from any exercise policy
    truncation: float
    bias: float  # from the finite number of an American's exercise dates


class Differentiator:
    """The bumped runs of one product on common random numbers, each made at most once."""

    def __init__(self, run: PricingRun) -> None:
        self.run, self.estimator = run, (estimator := run.estimators[0])
        (plain,) = simulate_samples(run.simulation, [estimator])
        centre, sample = unit_prices(estimator, plain), run.controlled(estimator, plain)
        floor = error_floor(estimator, sample)
        self.price, stderr, self.price_warning = price_from(estimator, sample, floor)
        self.error_floor = estimator.scale * floor
        self.one_path = estimator.scale * sample.plain_error / math.sqrt(sample.paths)
        std_dev = estimator.scale * sample.plain_error * math.sqrt(sample.paths)
        self.typical_payoff = max(abs(self.price), std_dev)
        follows_policy = isinstance(estimator.simulated, FollowsPolicy)
        self.policy_errors = PolicyErrors.of(run, centre[0]) if follows_policy else None
        product, self.thresholds = run.request.products[0], None
        if isinstance(product, CompiledContract):
            self.thresholds = Thresholds(product, run.simulation, run.request.kept)
        self.unbumped = centre, self.policy_errors.bias if self.policy_errors else 0.0
        self.bumped: dict[tuple[Hashable, float], tuple[Floats, float]] = {}
        self.scenarios: dict[float, Scenario] = {}  # by change, for the current difference
        self.refusals: dict[Hashable, str] = {}
        self.bias_warning = bias_warning(estimator, self.price, stderr)
        self.warnings = run.warnings + ([self.price_warning] if self.price_warning else [])

    def _allows(self, bump: Bump, change: float) -> bool:
        try:
            if change not in self.scenarios:
                self.scenarios[change] = Scenario(self.run, bump.move(change))
        except ValueError as error:
            self.refusals.setdefault(bump.key, str(error))
        return change in self.scenarios

    def _run_at(self, bump: Bump, change: float) -> tuple[Floats, float]:
        """Return the `unit_prices` after this change, and the bias of an American's dates."""
        if change and (bump.key, change) not in self.bumped:
            estimator, prices = self.scenarios[change].estimator, self.scenarios[change].prices()
            value = float(prices[0].mean())
            stderr = float(prices[0].std()) / math.sqrt(len(prices[0]))
            self.bumped[bump.key, change] = prices, estimator.date_bias * value
            if not self.bias_warning and (warning := bias_warning(estimator, value, stderr)):
                self.bias_warning = warning
                self.warnings.append(f"for a Greek that moves its terms, {warning}")
        return self.bumped[bump.key, change] if change else self.unbumped

    def _spacing(self, greek: Greek, bump: Bump) -> Spacing | None:
        """Return the spacing of a wide difference, or None where each path has a derivative."""
        product, model, run = self.estimator.simulated, self.estimator.model, self.run
        payoff_jumps = product._is_discontinuous and not run.request.options.conditional
        # A bridge's probability of crossing is smooth only where the variance is deterministic.
        monitored = clearance_of(product, model._spots[0], model._signed) < math.inf
        smooth_bridge = has_gaussian_draws(model) and is_lognormal(model)
        # It also jumps where a dividend can cross the barrier just as monitoring ends.
        for date, _ in dividends_until(model, product._dates[-1]) if monitored else ():
            smooth_bridge &= not np.isclose(date, product._dates, DATE_ROUNDING, 0).any()
        rough = not bump.smooth or payoff_jumps or (monitored and not smooth_bridge)
        rough |= any(each._is_fitted for each in model._members)
        if greek.order == 1 and not (rough or product._is_discontinuous):
            return None
        room = self.policy_errors.room if self.policy_errors else None
        return Spacing.of(run.design.paths, len(run.simulation.grid.lengths), rough, room)

    def _stencil(self, greek: Greek, bump: Bump) -> Stencil:
        choose = partial(choose_stencil, bump, greek.order, self._spacing(greek, bump))
        allows = partial(self._allows, bump)
        if (found := choose(allows)) is None:
            why = self.refusals[bump.key]
            raise ValueError(f"which must hold only what can be moved, got {greek.name!r}: {why}")
        if len({self.scenarios[each].regime for each in found.changes.tolist() if each}) == 1:
            return found
        # Exactly at a kink, as with a lookback struck at the spot, take the mean of both sides.
        above, below = choose(lambda x: x > 0 and allows(x)), choose(lambda x: x < 0 and allows(x))
        if greek.name == "theta" and above:  # time moves only forwards
            return above
        return above.averaged(below) if above and below else found

    def _difference(self, greek: Greek, bump: Bump, narrowing: float) -> Difference:
        """Return the difference whose step is `narrowing` times shorter than usual."""
        stencil = self._stencil(greek, bump._replace(scale=bump.scale / narrowing))
        runs, biases = zip(*map(partial(self._run_at, bump), stencil.changes.tolist()), strict=True)
        prices = np.array(runs) - runs[0]  # so that a price that does not move gives exactly 0
        self.scenarios.clear()  # each holds a whole model
        units = (stencil.weights[:, None, None] * prices).sum(axis=0)
        fit = regressed_mean(units[0], units[1:], self.run.design.sizes())
        truncation = float(abs(stencil.error_weights @ prices[:, 0].mean(axis=1)).sum())
        noise, bias = fit.stderr, 0.0
        if (errors := self.policy_errors) and prices.any():
            noise = math.hypot(noise, errors.error(bump.scale, greek.order, stencil.weights))
            bias = errors.bias_error(stencil.weights, biases)
        return Difference(stencil, prices, fit, noise, truncation, bias)

    def _best_difference(self, greek: Greek, bump: Bump) -> Difference:
        """Cut a step that is too long, where the kinks cannot all be foreseen."""
        best = self._difference(greek, bump, 1)
        for cuts in range(1, MOST_CUTS + 1 if self.policy_errors or self.thresholds else 0):
            if best.truncation <= max(2 * best.noise, CLOSE_ENOUGH * abs(best.fit.mean)):
                break
            best = self._difference(greek, bump, CUT**cuts)
        return best

    def paths_needed(self, greek: Greek, bump: Bump, estimate: Estimate) -> float:
        """Return roughly how many paths would tell this Greek from noise, or 0 if these do."""
        # A Greek that is near 0 needs only an error that would hardly move the price.
        harmless = HARMLESS * self.typical_payoff / bump.span**greek.order
        is_clear = estimate.stderr <= max(NOISY * abs(estimate.value), harmless)
        if is_clear or is_negligible(self.typical_payoff, self.estimator.model):
            return 0
        lower_bound = abs(estimate.value) - 2 * estimate.stderr
        return estimate.paths * (2 * estimate.stderr / max(NOISY * lower_bound, harmless)) ** 2

    def derivative(self, greek: Greek, bump: Bump) -> Estimate:
        if bump.asset is not None and bump.asset not in (self.run.request.kept or [bump.asset]):
            return self.run.estimate(self.estimator, 0.0, 0.0, 0, "of an asset that is not used")
        if self.thresholds and greek.name != "theta":
            bump = self.thresholds.rescaled(bump)
        stencil, prices, fit, noise, truncation, bias = self._best_difference(greek, bump)
        estimator, scale = self.estimator, bump.scale**greek.order
        product, model = estimator.product, estimator.model
        has_kink = truncation * scale > KINK_ERROR * (abs(prices).max() + abs(self.price))
        if has_kink and model._total_variance(estimator.horizon) == 0 == fit.stderr:
            why = "nothing is random, and the payoff has a kink or a discontinuity there"
            self.warnings.append(f"the {greek.name} of {product._brief} may not exist: {why}")
        if greek.before_onset and not self.policy_errors:
            self.warnings.append(
                f"the {greek.name} of {product._brief} holds only for tiny moves: one basis point "
                "more would start early exercise. Price that move to see its effect"
            )
        truncation += PATHWISE_STEP**2 * abs(fit.mean) * stencil.pathwise
        amplification = float(abs(stencil.weights).sum() * prices.any())
        rounding = ROUNDING * abs(self.price) * amplification
        # Paths that the price's run may have missed are missing from its derivatives too.
        unseen = self.error_floor / scale
        if not (bump.smooth or has_gaussian_draws(model)):
            # A count may change on so few paths that the run has none, yet each would weigh much.
            unseen = max(unseen, self.one_path * amplification)
        stderr = max(math.hypot(noise, truncation, bias), rounding, unseen)
        if not math.isfinite(fit.mean + stderr):
            raise OverflowError(f"the {greek.name} of {product._brief} overflows")
        how = "pathwise" if stencil.pathwise else "differences on common random numbers"
        return self.run.estimate(estimator, fit.mean, stderr, fit.controls_used, how)
