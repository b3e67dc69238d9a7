"""Decide what to simulate for a product that may be exercised early."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

from mcpy.base.terms import fields_of
from mcpy.engine.options import SimulationOptions
from mcpy.estimators import tails
from mcpy.estimators.estimator import Estimator
from mcpy.exercise.fit import fit
from mcpy.exercise.policy import Fit
from mcpy.exercise.policy_product import NEVER, PolicyProduct
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.rare import DateMixture
from mcpy.models import Model
from mcpy.models.capabilities import knot_times
from mcpy.products import Product
from mcpy.products.early import EarlyExercise, checked_early

FEW_PAYING = 0.02  # of the paths. So few leave the hedges to chance, and importance serves better.
TOLERATED = 0.003  # the share of a price that the dates of an American may leave as bias
NEARLY_ALL = 0.95  # of the paths. If they stop at an American's first date, it is well inside.


def exercise_estimator(
    product: EarlyExercise, model: Model, options: SimulationOptions, paths: int
) -> Estimator:
    """One for a run of so many `paths`."""
    problem = StoppingProblem.of(product, model, options)
    if plain := problem.schedule.plain_product(product, model):
        note = "never exercised early" if problem.schedule.rights.sum() > 1 else ""
        return replace(Estimator.of(plain, model, False, paths), recast=_held, note=note)
    found = fit(problem, options, paths)
    if is_exercised_today(found):
        estimator = Estimator.of(product._only_at(0), model, False, paths)
        return replace(estimator, recast=_at_once, note="exercised today", by_policy=True)
    return policy_estimator(found, options, paths)


def policy_estimator(found: Fit, options: SimulationOptions, paths: int) -> Estimator:
    """The claim that follows the policy from tomorrow, or takes today's gain if that is more."""
    problem = found.policy.problem
    control, dates = options.control, problem.schedule.choices
    hedged = control or (control is None and found.paying >= FEW_PAYING)
    rare = not hedged and found.paying < FEW_PAYING and options.importance is None
    mixture = DateMixture.of(problem, options.seed) if rare else None
    wild = not (hedged or mixture) or tails.looks_heavy(found.policy.blend(found.waiting))
    followed = PolicyProduct(replace(found.policy, mixture=mixture), 0 if hedged else NEVER, wild)
    note = "importance sampling by date, " * bool(mixture) + f"exercise policy by {found.method}"
    if len(found.policy.rules) > 1:
        note += f", extrapolated from {dates:,} and {dates // 2:,} dates"
    estimator = _with_date_bias(Estimator.of(followed, problem.model, False, paths), found)
    return replace(
        estimator,
        heavy_tailed=estimator.heavy_tailed or problem.outruns_its_paths,
        recast=partial(_moved, estimator, options, paths),
        note=note,
        by_policy=True,
        least=problem.gain_today,
    )


def _with_date_bias(estimator: Estimator, found: Fit) -> Estimator:
    """Return the estimator with the bias of its dates, and any warning of that."""
    problem, amounts = found.policy.problem, found.policy.blend(found.waiting)
    whole, extras = float(amounts.mean()), amounts - found.waiting[0]
    surely = extras.mean() - 4 * extras.std() / math.sqrt(len(extras))
    added = min(max(surely / whole, 0), 1) if whole > 0 else 0
    missing, caution = problem.schedule.bias(added), None
    if missing > TOLERATED and whole * (1 + missing) > problem.gain_today * problem.growths[0]:
        caution = (
            f"{problem.schedule.choices:,} dates are too few for {problem.product._brief}: "
            f"extrapolation adds {added:.1%} to its price, which may still be {missing:.1%} too low"
        )
    return replace(estimator, date_bias=missing, bias_warning=caution)


def is_exercised_today(found: Fit) -> bool:
    """Only where the fit leaves no doubt: to wait by mistake costs nothing but the simulation."""
    policy, problem = found.policy, found.policy.problem
    gain, amounts = problem.gain_today * problem.growths[0], policy.blend(found.waiting)
    if not found.waiting[0].mean() < gain > 0 or problem.outruns_its_paths:
        return False
    # An American's extrapolated value comes to the gain itself, and never clearly below it.
    if problem.schedule.extrapolation and found.stopping > NEARLY_ALL:
        return True
    if problem.schedule.extrapolation and problem.by_quadrature:
        return False
    return bool(amounts.mean() + 3 * amounts.std() / math.sqrt(len(amounts)) <= gain)


def _held(product: Product, model: Model) -> Estimator:
    return Estimator.plain(checked_early(product)._only_at(product._dates[-1]), model)


def _at_once(product: Product, model: Model) -> Estimator:
    return Estimator.plain(checked_early(product)._only_at(0), model)


def _moved(
    base: Estimator, options: SimulationOptions, paths: int, product: Product, model: Model
) -> Estimator:
    """For the Greeks. The stations keep their pattern, so that the price moves smoothly.

    A regression's policy reads the state, so it is as good from any spot, and as fixed dates come
    nearer. After any other move it is fitted again, on the same draws: held fixed, its own errors
    would pass into the derivative at first order. A grid follows the spot, so it is always new.
    """
    followed = cast(PolicyProduct, base.simulated)
    early, old = checked_early(product), followed.policy.problem
    problem = old.moved(early, model)
    if not problem.last:
        return _at_once(early, model)
    respotted = all(
        value == getattr(old.model, name) or parameter.greek == "delta"
        for name, parameter, value in fields_of(model)
    )
    nearer = not (early._any_time or knot_times(model)) and early._dates != old.product._dates
    reusable = problem.schedule.pattern is old.schedule.pattern and not problem.by_quadrature
    if reusable and (nearer or (respotted and early == old.product)):
        moved = replace(followed, policy=replace(followed.policy, problem=problem))
        return replace(base, product=moved, simulated=moved, model=model)
    mixture = followed.policy.mixture and DateMixture.of(problem, options.seed)
    found = fit(problem, options, paths)
    moved = replace(followed, policy=replace(found.policy, mixture=mixture))
    return _with_date_bias(Estimator.plain(moved, model), found)
