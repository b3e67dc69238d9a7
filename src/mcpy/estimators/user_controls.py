"""Check the control variates that a user gives, and turn them into those of a run."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from mccore import _checks
from mcpy.analytic.prices import formula_if_any
from mcpy.base.estimate import Estimate, with_error
from mcpy.base.parameters import LARGEST_AMOUNT, is_list
from mcpy.base.terms import checked_instance
from mcpy.engine.options import SimulationOptions
from mcpy.engine.time_grid import is_exact
from mcpy.estimators.estimator import Control, Estimator
from mcpy.estimators.statistics import Mean, is_stray
from mcpy.models import Model
from mcpy.products import PRODUCTS, Product
from mcpy.products.early import EarlyExercise
from mcpy.products.product import PathProduct

GivenControl = Product | tuple[Product, float | Estimate]


class UserControl(NamedTuple):
    """A product with its price today, which is None until it has been taken from a formula."""

    product: PathProduct
    price: float | None = None
    stderr: float = 0.0
    exact: bool = True  # False if the price is that of a simulation with a bias
    by_formula: bool = False


def checked_controls(given: object) -> list[UserControl]:
    """The argument `controls`, which is a list of products and pairs, or just one of either."""
    if isinstance(given, Product):
        given = [given]
    if not isinstance(given, Iterable) or not is_list(given) or isinstance(given, dict | set):
        raise TypeError(
            f"controls must be a list of products or (product, price) pairs, got {given!r:.200}"
        )
    items = list(given)
    if len(items) == 2 and isinstance(items[1], numbers.Real | Estimate):
        items = [tuple(items)]
    return [_checked(f"controls[{at}]", item) for at, item in enumerate(items)]


def _checked(name: str, item: object) -> UserControl:
    product, price = item if isinstance(item, tuple | list) and len(item) == 2 else (item, None)
    kinds = [kind for kind in PRODUCTS if not issubclass(kind, EarlyExercise)]
    product = checked_instance(name, product, Product, kinds)
    if not isinstance(product, PathProduct):
        raise ValueError(
            f"{name} must have no early exercise, got {product._brief}. Its simulated value "
            "would rest on a fitted policy, and so differ from its true price."
        )
    if price is None:
        return UserControl(product)
    value = price.value if isinstance(price, Estimate) else price
    value = _checks.real(f"the price in {name}", value, -LARGEST_AMOUNT, LARGEST_AMOUNT)
    if isinstance(price, Estimate):
        return UserControl(product, value, price.stderr, price.exact)
    return UserControl(product, value)


def with_prices(controls: Sequence[UserControl], model: Model) -> list[UserControl]:
    """Give each control that came with no price that of its formula."""
    priced = []
    for at, control in enumerate(controls):
        if control.price is None:
            formula = formula_if_any(control.product, model)
            if formula is None or formula.error:
                raise ValueError(
                    f"controls[{at}] must be a (product, price) pair, as it has no exact formula "
                    f"under {type(model).__name__}, got {control.product._brief}"
                )
            control = control._replace(price=formula.value, by_formula=True)
        priced.append(control)
    return priced


def sound_controls(
    controls: Sequence[UserControl], model: Model, options: SimulationOptions, paths: int
) -> tuple[list[Control], list[str]]:
    """The controls that would not bias a run, and a warning for each of the others."""
    sound, warnings = [], []
    for at, control in enumerate(controls):
        estimator = Estimator.of(control.product, model, options.conditional, paths)
        exact = is_exact(estimator.simulated, model, options)
        if control.by_formula and not exact:
            warnings.append(
                f"controls[{at}] was left out: the {options.scheme} scheme simulates it with a "
                "bias, which its formula would pass to the price. Use an exact scheme, or give "
                "its mean under this one as (product, price)."
            )
        elif estimator.heavy_tailed:
            warnings.append(
                f"controls[{at}] was left out: its tail is too heavy for {paths:,} paths to find "
                "its mean."
            )
        elif scale := estimator.scale:
            mean = (control.price or 0.0) / scale - estimator.offset
            sound.append(
                Control(
                    estimator.simulated, mean, at, scale=scale,
                    stderr=control.stderr / abs(scale), exact=exact and control.exact,
                )
            )  # fmt: skip
    return sound, warnings


def with_coefficients(
    estimate: Estimate, estimator: Estimator, slopes: Iterable[tuple[float, Control]], count: int
) -> Estimate:
    """Add to an estimate what each of the user's `count` controls did to it."""
    coefficients, exact, method = [0.0] * count, estimate.exact, estimate.method
    for slope, control in slopes:
        if slope:
            coefficients[control.rank] = slope * estimator.scale / control.scale
            exact = exact and control.exact
    if idle := coefficients.count(0):
        method += f", {idle} of {count} given control{'s' * (count > 1)} left out"
    return replace(estimate, method=method, exact=exact, _coefficients=tuple(coefficients))


def disagreement(given: UserControl, control: Control, miss: Mean, freedom: int | None) -> str:
    """A warning, if the run's `miss` of a price that the user gave is too large to be noise."""
    miss = miss._replace(stderr=math.hypot(miss.stderr, control.stderr))
    if given.by_formula or given.price is None or not is_stray(miss, freedom):
        return ""
    simulated = with_error(given.price + control.scale * miss.mean, control.scale * miss.stderr)
    return (
        f"controls[{control.rank}] was left out: its price is given as {given.price:.10g}, but "
        f"the paths give {simulated}. Is that its price today under this model, to enough digits?"
    )
