"""Decide what to simulate for a product that may be exercised early."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mcpy.claims import Claim
from mcpy.exercise.basis import Basis
from mcpy.exercise.course import Course
from mcpy.exercise.fit import Fit, fit
from mcpy.exercise.ruled import NEVER, Ruled
from mcpy.exercise.stage import Settings
from mcpy.models import Model
from mcpy.pricing import tails
from mcpy.products import Product
from mcpy.products.early import Early, checked_early
from mcpy.schedules import schedule_of

FEW_PAYING = 0.02  # of the paths. So few leave the hedges to chance, and importance serves better.
FAR_TO_GO = 0.03  # of the price, for extrapolation to add
NEARLY_ALL = 0.95  # of the paths. If they stop at an American's first date, it is well inside.


def early_claim(
    product: Early, model: Model, basis: Basis, settings: Settings, paths: int
) -> Claim:
    """One for a run of so many `paths`."""
    course = Course.of(product, model, settings.method.scheme)
    if plain := course.schedule.plain_product(product, model):
        note = "never exercised early" if course.schedule.rights.sum() > 1 else ""
        return replace(Claim.of(plain, model, False, paths), recast=_held, note=note)
    found = fit(course, basis, settings, paths)
    if is_exercised_today(found):
        claim = Claim.of(product._only_at(0), model, False, paths)
        return replace(claim, recast=_at_once, note="exercised today", by_rule=True)
    return waiting_claim(found, basis, paths)


def waiting_claim(found: Fit, basis: Basis, paths: int) -> Claim:
    """That of following the policy from tomorrow, or today's gain if that proves to be more."""
    course, settings = found.policy.course, found.stage.settings
    control, dates = settings.method.control, course.schedule.choices
    hedged = control or (control is None and found.paying >= FEW_PAYING)
    amounts = found.policy.blend(found.from_today)
    wild = not hedged or tails.looks_heavy(amounts)
    ruled = Ruled(found.policy, 0 if hedged else NEVER, wild, _too_few_dates(found))
    note = f"least squares on {found.paths:,} other paths"
    if len(found.policy.rules) > 1:
        note += f", extrapolated from {dates:,} and {dates // 2:,} dates"
    claim = Claim.of(ruled, course.model, False, paths)
    return replace(
        claim,
        heavy_tailed=claim.heavy_tailed or course.outruns_its_paths,
        recast=partial(_ruled_again, ruled, basis, settings, paths),
        note=note,
        by_rule=True,
        least=course.gain_today,
    )


def _too_few_dates(found: Fit) -> str | None:
    amounts, dates = found.policy.blend(found.from_today), found.policy.course.schedule.choices
    added, whole = amounts - found.from_today[0], float(amounts.mean())
    least = added.mean() - 4 * added.std() / math.sqrt(len(added))
    if not 0 < FAR_TO_GO * whole < least:
        return None
    return (
        f"{dates:,} dates are too few for {found.policy.course.product._brief}: extrapolation "
        f"adds {added.mean() / whole:.0%} to its price. The bias that is left is often a fifth of "
        "that, and can be more than all of it."
    )


def is_exercised_today(found: Fit) -> bool:
    """Only where the fit leaves no doubt: to wait by mistake costs nothing but the simulation."""
    policy, course = found.policy, found.policy.course
    gain, amounts = course.gain_today * course.growths[0], policy.blend(found.from_today)
    if not found.from_today[0].mean() < gain > 0 or course.outruns_its_paths:
        return False
    if course.schedule.extrapolation:  # which comes to the gain itself, and never clearly below it
        stops = policy.margins(1, np.ascontiguousarray(found.states[1, :, ::2])) < 0
        if stops.mean() > NEARLY_ALL:
            return True
    return bool(amounts.mean() + 3 * amounts.std() / math.sqrt(len(amounts)) <= gain)


def _held(product: Product, model: Model) -> Product:
    return checked_early(product)._only_at(product._dates[-1])


def _at_once(product: Product, model: Model) -> Product:
    return checked_early(product)._only_at(0)


def _ruled_again(
    ruled: Ruled, basis: Basis, settings: Settings, paths: int, product: Product, model: Model
) -> Product:
    """For the Greeks. The stations keep their pattern, so that the price moves smoothly.

    A rule reads the state, so it is as good from any spot, and as fixed dates come nearer. After
    any other move it is fitted again, on the same draws: held fixed, its own errors would pass
    into the derivative at first order.
    """
    early, old = checked_early(product), ruled.policy.course
    schedule = old.schedule.moved(early, model)
    course = Course(early, model, schedule or schedule_of(early, model), old.scheme)
    if not course.last:
        return early._only_at(0)
    spot = "spots" if model._several else "spot"
    respotted = replace(model, **{spot: getattr(old.model, spot)}) == old.model
    nearer = not (early._any_time or model._knots) and early._dates != old.product._dates
    if schedule and (nearer or (respotted and early == old.product)):
        return replace(ruled, policy=replace(ruled.policy, course=course))
    found = fit(course, basis, settings, paths)
    return replace(ruled, policy=found.policy, caution=_too_few_dates(found))
