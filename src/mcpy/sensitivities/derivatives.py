"""Finite differences of one product's bumped prices, each with its standard error."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpy.base import Estimate, Floats
from mcpy.bumps.bump import Bump, Greek, diagonals
from mcpy.bumps.edits import Position
from mcpy.bumps.kinks import ImmovableError, Points
from mcpy.bumps.stencils import PATHWISE_STEP, Spacing, Stencil, raised_error
from mcpy.estimators.error_bars import bias_warning
from mcpy.estimators.sample import SampleStatistics, regressed_mean, simulate_samples
from mcpy.estimators.totals import noise_of
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import dividends_until, has_gaussian_draws, is_lognormal
from mcpy.models.capabilities import fitted_members, period_of
from mcpy.pricing.run import PricingRun
from mcpy.products.capabilities import FollowsPolicy, clearance_of
from mcpy.sensitivities.baseline import ROUNDING, Baseline
from mcpy.sensitivities.policy_errors import PolicyErrors
from mcpy.sensitivities.scenarios import Scenario, scenarios_of, shared, unit_prices
from mcpy.sensitivities.thresholds import thresholds_of

CUT, MOST_CUTS = 3, 4  # the factor by which a step that is too long is cut, and how often
CLOSE_ENOUGH = 1e-3  # a truncation error, as a share of the Greek, that is worth no more runs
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

    def __init__(self, run: PricingRun, start: Position, *, is_frugal: bool) -> None:
        """If it `is_frugal`, a first derivative takes only two runs where that is safe."""
        self.is_frugal = is_frugal
        self.run, self.estimator = run, (estimator := run.estimators[0])
        (plain,) = simulate_samples(run.simulation, [estimator])
        centre, self.baseline = unit_prices(estimator, plain), Baseline.of(run, estimator, plain)
        self.start, self.price = start, self.baseline.price
        follows_policy = isinstance(estimator.simulated, FollowsPolicy)
        self.policy_errors = PolicyErrors.of(run, centre[0]) if follows_policy else None
        self.thresholds = thresholds_of(run)
        self.unbumped = centre, self.policy_errors.bias if self.policy_errors else 0.0
        self.bumped: dict[tuple[Hashable, float], tuple[Floats, float]] = {}
        self.bias_warning = bias_warning(estimator, self.price, self.baseline.stderr)
        self.warnings: list[str] = []

    def _run_at(self, scenarios: Points[Scenario], change: float) -> tuple[Floats, float]:
        """Return the `unit_prices` after this change, and the bias of an American's dates."""
        bump = scenarios.bump
        if change and (bump.key, change) not in self.bumped:
            estimator, prices = scenarios[change].estimator, scenarios[change].prices()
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
        rough |= bool(fitted_members(model))
        if greek.order == 1 and not (rough or product._is_discontinuous):
            return None
        if self.is_frugal and greek.order == 1 and run.request.options.conditional:
            return Spacing.cheapest(run.design.paths)
        room = self.policy_errors.room if self.policy_errors else None
        spacing = Spacing.of(run.design.paths, len(run.simulation.grid.lengths), rough, room)
        return shared(spacing, run, bump)

    def _difference(self, greek: Greek, bump: Bump, narrowing: float) -> Difference:
        """Return the difference whose step is `narrowing` times shorter than usual."""
        scenarios = scenarios_of(self.run, bump)
        if not (stencil := scenarios.stencil(greek.order, self._spacing(greek, bump), narrowing)):
            raise ImmovableError(greek.name, scenarios.refusal)
        run_at = partial(self._run_at, scenarios)
        runs, biases = zip(*map(run_at, stencil.changes.tolist()), strict=True)
        prices = np.array(runs) - runs[0]  # so that a price that does not move gives exactly 0
        units = (stencil.weights[:, None, None] * prices).sum(axis=0)
        fit = regressed_mean(units[0], units[1:], self.run.design.sizes())
        truncation = float(abs(stencil.error_weights @ prices[:, 0].mean(axis=1)).sum())
        truncation = raised_error(truncation, stencil.share, fit.mean)
        noise, bias = fit.stderr, 0.0
        if (errors := self.policy_errors) and prices.any():
            noise = math.hypot(noise, errors.error(bump.scale, greek.order, stencil.weights))
            bias = errors.bias_error(stencil.weights, biases)
        return Difference(stencil, prices, fit, noise, truncation, bias)

    def _best_difference(self, greek: Greek, bump: Bump) -> Difference:
        """Cut a step that is too long, where the kinks cannot all be foreseen."""
        best = self._difference(greek, bump, 1)
        # A user's step may have a threshold so narrow that a wide stencil shows no sign of it.
        members = self.estimator.model._members
        is_unknown = not (self.policy_errors or all(each._knows_forwards for each in members))
        # Gamma shows a near kink, unless its error is rounding or the price is a staircase.
        rounding = KINK_ERROR * abs(self.price)
        is_sharp = greek.order == 2 and best.truncation * bump.scale**2 > rounding
        is_sharp &= best.noise > 0 and not period_of(self.estimator.model)
        may_kink = self.policy_errors or self.thresholds or is_sharp
        doubt = math.inf if is_unknown and not best.stencil.pathwise else best.truncation
        for cuts in range(1, MOST_CUTS + 1 if may_kink or is_unknown else 0):
            if doubt <= max(2 * best.noise, CLOSE_ENOUGH * abs(best.fit.mean)):
                break
            wider, best = best, self._difference(greek, bump, CUT**cuts)
            doubt = max(best.truncation, is_unknown * abs(best.fit.mean - wider.fit.mean) / CUT)
        return best

    def derivative(self, greek: Greek, bumps: tuple[Bump, ...]) -> Estimate:
        """Return the derivative by each of one or two bumps in turn."""
        if bumps[0] is bumps[-1]:
            return self._along(greek, bumps[0])
        *both, factor = diagonals(self.start, bumps)
        along, across = (self._along(greek, each) for each in both)
        value, stderr = along.value - across.value, math.hypot(along.stderr, across.stderr)
        noise = noise_of([along, -across]) if self.run.request.options.keeps_noise else None
        return replace(along, value=factor * value, stderr=factor * stderr, _noise=noise)

    def _along(self, greek: Greek, bump: Bump) -> Estimate:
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
        unseen = self.baseline.error_floor / scale
        if not (bump.smooth or has_gaussian_draws(model)):
            # A count may change on so few paths that the run has none, yet each would weigh much.
            unseen = max(unseen, self.baseline.one_path * amplification)
        stderr = max(math.hypot(noise, truncation, bias), rounding, unseen)
        if not math.isfinite(fit.mean + stderr):
            raise OverflowError(f"the {greek.name} of {product._brief} overflows")
        how = (
            "differences, pathwise" if stencil.pathwise else "differences on common random numbers"
        )
        return self.run.estimate(
            estimator, fit.mean, stderr, fit.controls_used, how, noise=fit.noise
        )
