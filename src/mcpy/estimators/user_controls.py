"""Check the control variates that a user gives, and turn them into those of a run."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mcpy.analytic.prices import formula_if_any
from mcpy.base import LARGEST_AMOUNT, _checks, checked_instance, is_list
from mcpy.base.digits import with_error
from mcpy.base.estimate import Estimate
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.time_grid import is_exact
from mcpy.estimators.estimator import Control, Estimator
from mcpy.estimators.sample import SampleStatistics, is_outlier, unit_mean
from mcpy.models import Model
from mcpy.products import (
    PRODUCTS,
    EarlyExercise,
    PathProduct,
    Product,
    as_of,
    check_pair,
    needs_policy,
)

GivenControl = Product | tuple[Product, float | Estimate]


def checked_controls(given: object, model: Model) -> list[Control]:
    """Check the argument `controls`: a list of products and pairs, or just one of either.

    Each control's mean is its price today, until `sound_controls` rescales it.
    """
    if isinstance(given, Product):
        given = [given]
    if not isinstance(given, Iterable) or not is_list(given) or isinstance(given, dict | set):
        raise TypeError(
            f"controls must be a list of products or (product, price) pairs, got {given!r:.200}"
        )
    items = list(given)
    if len(items) == 2 and isinstance(items[1], numbers.Real | Estimate):
        items = [tuple(items)]
    return [_checked(item, rank, model) for rank, item in enumerate(items)]


def _checked(item: object, rank: int, model: Model) -> Control:
    name = f"controls[{rank}]"
    product, price = item if isinstance(item, tuple | list) and len(item) == 2 else (item, None)
    kinds = [kind for kind in PRODUCTS if not issubclass(kind, EarlyExercise)]
    product = check_pair(as_of(checked_instance(name, product, Product, kinds), model), model)
    if not isinstance(product, PathProduct) or needs_policy(product):
        raise ValueError(
            f"{name} must have no early exercise, got {product._brief}. Its simulated value "
            "would rest on a fitted policy, and so differ from its true price."
        )
    if price is None:
        formula = formula_if_any(product, model)
        if formula is None or formula.error:
            raise ValueError(
                f"{name} must be a (product, price) pair, as it has no exact formula under "
                f"{type(model).__name__}, got {product._brief}"
            )
        return Control(product, formula.value, rank)
    stderr, exact = 0.0, True
    if isinstance(price, Estimate):
        stderr, exact, price = price.stderr, price.exact, price.value
    value = _checks.real(f"the price in {name}", price, -LARGEST_AMOUNT, LARGEST_AMOUNT)
    return Control(product, value, rank, stderr=stderr, exact=exact, given_price=value)


def sound_controls(
    controls: Sequence[Control], model: Model, options: SimulationOptions, paths: int
) -> tuple[list[Control], list[str]]:
    """Return the controls that would not bias a run, and a warning for each of the others."""
    sound, warnings = [], []
    for control in controls:
        estimator = Estimator.of(control.product, model, options.conditional, paths)
        exact = is_exact(estimator.simulated, model, options)
        if control.given_price is None and not exact:
            warnings.append(
                f"controls[{control.rank}] was left out: the {options.scheme} scheme simulates it "
                "with a bias, which its formula would pass to the price. Use an exact scheme, or "
                "give its mean under this one as (product, price)."
            )
        elif estimator.heavy_tailed:
            warnings.append(
                f"controls[{control.rank}] was left out: its tail is too heavy for {paths:,} paths "
                "to find its mean."
            )
        elif scale := estimator.scale:
            mean, stderr = control.mean / scale - estimator.offset, control.stderr / abs(scale)
            control = control._replace(product=estimator.simulated, exact=exact and control.exact)
            sound.append(control._replace(mean=mean, stderr=stderr, scale=scale))
    return sound, warnings


def with_coefficients(
    estimate: Estimate, estimator: Estimator, betas: Sequence[float], count: int
) -> Estimate:
    """Add to an estimate what each of the user's `count` controls did to it."""
    coefficients, exact, method = [0.0] * count, estimate.exact, estimate.method
    for beta, control in zip(betas, estimator.controls, strict=False):
        if beta:
            coefficients[control.rank] = beta * estimator.scale / control.scale
            exact = exact and control.exact
    if idle := coefficients.count(0):
        method += f", {idle} of {count} given control{'s' * (count > 1)} left out"
    return replace(estimate, method=method, exact=exact, _coefficients=tuple(coefficients))


def disagreements(
    estimators: Sequence[Estimator], samples: Sequence[SampleStatistics], design: Design,
    pilot_betas: bool,
) -> list[str]:  # fmt: skip
    """Return a warning for each price, given by the user, that the run misses by more than noise.

    The limit is that by which `from_units` left the control out, plus the price's own error.
    """
    priced = {
        control.rank: (control, control.given_price, control_errors)
        for estimator, sample in zip(estimators, samples, strict=True)
        for control, control_errors in zip(estimator.controls, sample.control_errors, strict=True)
        if control.given_price is not None
    }
    warnings = []
    for control, price, control_errors in priced.values():
        miss = unit_mean(control_errors, design)
        miss = miss._replace(stderr=math.hypot(miss.stderr, control.stderr))
        if is_outlier(miss, design.dof if pilot_betas else None):
            simulated = with_error(price + control.scale * miss.mean, control.scale * miss.stderr)
            warnings.append(
                f"controls[{control.rank}] was left out: its price is given as {price:.10g}, but "
                f"the paths give {simulated}. Is that its price today under this model, to enough "
                "digits?"
            )
    return warnings
