"""Decide what to simulate for a product that may be exercised early."""

import math
from dataclasses import replace
from functools import partial

from mcpy.claims import Claim
from mcpy.exercise.basis import Basis
from mcpy.exercise.course import Course
from mcpy.exercise.fit import fit
from mcpy.exercise.policy import Fit
from mcpy.exercise.rare import DateMixture
from mcpy.exercise.ruled import NEVER, Ruled
from mcpy.exercise.stage import Settings
from mcpy.models import Model
from mcpy.pricing import tails
from mcpy.products import Product
from mcpy.products.early import Early, checked_early
from mcpy.products.product import Bias

FEW_PAYING = 0.02  # of the paths. So few leave the hedges to chance, and importance serves better.
TOLERATED = 0.003  # the share of a price that the dates of an American may leave as bias
NEARLY_ALL = 0.95  # of the paths. If they stop at an American's first date, it is well inside.


def early_claim(
    product: Early, model: Model, basis: Basis, settings: Settings, paths: int
) -> Claim:
    """One for a run of so many `paths`."""
    course = Course.of(product, model, settings.method.scheme, basis)
    if plain := course.schedule.plain_product(product, model):
        note = "never exercised early" if course.schedule.rights.sum() > 1 else ""
        return replace(Claim.of(plain, model, False, paths), recast=_held, note=note)
    found = fit(course, basis, settings, paths)
    if is_exercised_today(found):
        claim = Claim.of(product._only_at(0), model, False, paths)
        return replace(claim, recast=_at_once, note="exercised today", by_rule=True)
    return waiting_claim(found, basis, settings, paths)


def waiting_claim(found: Fit, basis: Basis, settings: Settings, paths: int) -> Claim:
    """The claim that follows the policy from tomorrow, or takes today's gain if that is more."""
    course = found.policy.course
    control, dates = settings.method.control, course.schedule.choices
    hedged = control or (control is None and found.paying >= FEW_PAYING)
    rare = not hedged and found.paying < FEW_PAYING and settings.method.importance is None
    mixture = DateMixture.of(course, settings.seed) if rare else None
    wild = not (hedged or mixture) or tails.looks_heavy(found.policy.blend(found.waiting))
    ruled = _with_fit(Ruled(found.policy, 0 if hedged else NEVER, wild), found, mixture)
    note = "importance sampling by date, " * bool(mixture) + f"exercise policy by {found.method}"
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


def _with_fit(ruled: Ruled, found: Fit, mixture: DateMixture | None) -> Ruled:
    """The product under this fit's policy, with the bias of its dates and any warning of that."""
    course, amounts = found.policy.course, found.policy.blend(found.waiting)
    whole, extras = float(amounts.mean()), amounts - found.waiting[0]
    surely = extras.mean() - 4 * extras.std() / math.sqrt(len(extras))
    added = min(max(surely / whole, 0), 1) if whole > 0 else 0
    missing, caution = course.schedule.bias(added), None
    if missing > TOLERATED and whole * (1 + missing) > course.gain_today * course.growths[0]:
        caution = (
            f"{course.schedule.choices:,} dates are too few for {course.product._brief}: "
            f"extrapolation adds {added:.1%} to its price, which may still be {missing:.1%} too low"
        )
    policy = replace(found.policy, mixture=mixture)
    return replace(ruled, policy=policy, date_bias=Bias(missing, caution))


def is_exercised_today(found: Fit) -> bool:
    """Only where the fit leaves no doubt: to wait by mistake costs nothing but the simulation."""
    policy, course = found.policy, found.policy.course
    gain, amounts = course.gain_today * course.growths[0], policy.blend(found.waiting)
    if not found.waiting[0].mean() < gain > 0 or course.outruns_its_paths:
        return False
    # An American's extrapolated value comes to the gain itself, and never clearly below it.
    if course.schedule.extrapolation and found.stopping > NEARLY_ALL:
        return True
    if course.schedule.extrapolation and course.by_quadrature:
        return False
    return bool(amounts.mean() + 3 * amounts.std() / math.sqrt(len(amounts)) <= gain)


def _held(product: Product, model: Model) -> Product:
    return checked_early(product)._only_at(product._dates[-1])


def _at_once(product: Product, model: Model) -> Product:
    return checked_early(product)._only_at(0)


def _ruled_again(
    ruled: Ruled, basis: Basis, settings: Settings, paths: int, product: Product, model: Model
) -> Product:
    """For the Greeks. The stations keep their pattern, so that the price moves smoothly.

    A regression's policy reads the state, so it is as good from any spot, and as fixed dates come
    nearer. After any other move it is fitted again, on the same draws: held fixed, its own errors
    would pass into the derivative at first order. A grid follows the spot, so it is always new.
    """
    early, old = checked_early(product), ruled.policy.course
    course = old.moved(early, model)
    if not course.last:
        return early._only_at(0)
    spot = "spots" if model._several else "spot"
    respotted = replace(model, **{spot: getattr(old.model, spot)}) == old.model
    nearer = not (early._any_time or model._knots) and early._dates != old.product._dates
    reusable = course.schedule.pattern is old.schedule.pattern and not course.by_quadrature
    if reusable and (nearer or (respotted and early == old.product)):
        return replace(ruled, policy=replace(ruled.policy, course=course))
    mixture = ruled.policy.mixture and DateMixture.of(course, settings.seed)
    return _with_fit(ruled, fit(course, basis, settings, paths), mixture)
