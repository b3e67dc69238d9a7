"""Decide what to simulate for a product that may be exercised early, by fitting its policy."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

from mcpy.engine.options import SimulationOptions
from mcpy.estimators import tails
from mcpy.estimators.estimator import Estimator
from mcpy.exercise.importance import DateMixture
from mcpy.exercise.policy import NEVER, FittedPolicy, PolicyProduct
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.quadrature import fit_by_quadrature
from mcpy.exercise.regression import fit_by_regression
from mcpy.models import Model
from mcpy.models.capabilities import knot_times
from mcpy.products import EarlyExercise, Product, UserFunction, checked_early

FEW_PAYING = 0.02  # of the paths. So few make the hedges noisy, and importance sampling is better.
TOLERATED_BIAS = 0.003  # the share of a price that an American's dates may lose with no warning
NEARLY_ALL = 0.95  # of the paths. If so many stop on an American's first date, exercise today.
# Standard errors of the fit that are discounted as noise: in what extrapolation adds, and in the
# lead of exercise today over continuation.
BIAS_NOISE, EXERCISE_NOISE = 4, 3


def exercise_estimator(
    product: EarlyExercise, model: Model, options: SimulationOptions, paths: int
) -> Estimator:
    problem = StoppingProblem.of(product, model, options)
    if plain := problem.schedule.plain_product(product, model):
        note = "never exercised early" if problem.schedule.rights.sum() > 1 else ""
        return replace(Estimator.of(plain, model, False, paths), rebuild=_held_to_expiry, note=note)
    fitted = fit_policy(problem, options, paths)
    if is_exercised_today(fitted):
        estimator = Estimator.of(product._only_at(0), model, False, paths)
        return replace(estimator, rebuild=_exercised_today, note="exercised today", by_policy=True)
    return policy_estimator(fitted, options, paths)


def policy_estimator(fitted: FittedPolicy, options: SimulationOptions, paths: int) -> Estimator:
    """Return the estimator of the continuation value, with today's exercise value as a floor."""
    policy, problem = fitted.policy, fitted.policy.problem
    control, dates = options.control, problem.schedule.choices
    hedged = control or (control is None and fitted.paying >= FEW_PAYING)
    rare = not hedged and fitted.paying < FEW_PAYING and options.importance is None
    mixture = DateMixture.of(problem, options.seed) if rare else None
    samples = policy.extrapolate(fitted.continuation_today)
    heavy = not (hedged or mixture) or tails.looks_heavy(samples)
    followed = PolicyProduct(replace(policy, mixture=mixture), 0 if hedged else NEVER, heavy)
    note = "importance sampling by date, " * bool(mixture) + f"exercise policy by {fitted.method}"
    if len(policy.continuations) > 1:
        note += f", extrapolated from {dates:,} and {dates // 2:,} dates"
    estimator = _with_date_bias(Estimator.of(followed, problem.model, False, paths), fitted)
    heavy_tailed = estimator.heavy_tailed or problem.has_unsampled_tail
    rebuild, floor = partial(_moved, estimator, options, paths), problem.exercise_value_today
    estimator = replace(estimator, heavy_tailed=heavy_tailed, note=note, by_policy=True)
    return replace(estimator, rebuild=rebuild, exercise_value_today=floor)


def _with_date_bias(estimator: Estimator, fitted: FittedPolicy) -> Estimator:
    problem, amounts = fitted.policy.problem, fitted.policy.extrapolate(fitted.continuation_today)
    whole, extras = float(amounts.mean()), amounts - fitted.continuation_today[0]
    least = extras.mean() - BIAS_NOISE * extras.std() / math.sqrt(len(extras))
    added = min(max(least / whole, 0), 1) if whole > 0 else 0
    missing, warning = problem.schedule.bias(added), None
    today = problem.exercise_value_today * problem.compounding[0]
    if missing > TOLERATED_BIAS and whole * (1 + missing) > today:
        warning = (
            f"{problem.schedule.choices:,} dates are too few for {problem.product._brief}: "
            f"extrapolation adds {added:.1%} to its price, which may still be {missing:.1%} too low"
        )
    return replace(estimator, date_bias=missing, bias_warning=warning)


def is_exercised_today(fitted: FittedPolicy) -> bool:
    """Say so only if the fit is clear, because to continue by mistake costs only a simulation."""
    problem, samples = fitted.policy.problem, fitted.continuation_today
    today = problem.exercise_value_today * problem.compounding[0]
    if not samples[0].mean() < today > 0 or problem.has_unsampled_tail:
        return False
    # An American's extrapolated value comes to the exercise value, and never clearly below it.
    if problem.schedule.extrapolation and fitted.stopping > NEARLY_ALL:
        return True
    if problem.schedule.extrapolation and problem.by_quadrature:
        return False
    amounts = fitted.policy.extrapolate(samples)
    return bool(amounts.mean() + EXERCISE_NOISE * amounts.std() / math.sqrt(len(amounts)) <= today)


def _held_to_expiry(product: Product, model: Model) -> Estimator:
    return Estimator.plain(checked_early(product)._only_at(product._dates[-1]), model)


def _exercised_today(product: Product, model: Model) -> Estimator:
    return Estimator.plain(checked_early(product)._only_at(0), model)


def _moved(
    base: Estimator, options: SimulationOptions, paths: int, product: Product, model: Model
) -> Estimator:
    """Return the estimator for a Greek's moved terms, on the same pattern of dates.

    The price then moves smoothly. A regression's policy reads the state, so it is as good from any
    spot, and as fixed dates come nearer. After any other move it is fitted again, on common random
    numbers: held fixed, its errors would pass into the derivative at first order. A quadrature's
    grid follows the spot, so it is always fitted again.
    """
    followed = cast(PolicyProduct, base.simulated)
    early, old = checked_early(product), followed.policy.problem
    problem = old.moved(early, model)
    if not problem.last:
        return _exercised_today(early, model)
    pairs = zip(model._parameters(), old.model._parameters(), strict=True)
    changed = (each for (_, each, value), (*_, before) in pairs if value != before)
    only_spots = all(parameter.greek == "delta" for parameter in changed)
    nearer = not (early._any_time or knot_times(model)) and early._dates != old.product._dates
    reusable = problem.schedule.pattern is old.schedule.pattern and not problem.by_quadrature
    if reusable and (nearer or (only_spots and early == old.product)):
        moved = replace(followed, policy=replace(followed.policy, problem=problem))
        return replace(base, product=moved, simulated=moved, model=model)
    mixture = followed.policy.mixture and DateMixture.of(problem, options.seed)
    fitted = fit_policy(problem, options, paths)
    moved = replace(followed, policy=replace(fitted.policy, mixture=mixture))
    return _with_date_bias(Estimator.plain(moved, model), fitted)


def fit_policy(
    problem: StoppingProblem, options: SimulationOptions, priced: int, *, everywhere: bool = False
) -> FittedPolicy:
    """Return the policy for a run of so many `priced` paths.

    If `everywhere`, it must also hold far from today's risk-neutral paths, as a regression's does.
    """
    if problem.by_quadrature:
        try:
            return fit_by_quadrature(problem, everywhere)
        except Exception:
            # A user's payoff, such as one read from a table, need not be defined where the grid
            # goes and no path does. Any other fault in it is raised again by the regression.
            if not isinstance(problem.product, UserFunction):
                raise
        problem = replace(problem, by_quadrature=False)
    return fit_by_regression(problem, options, priced)
