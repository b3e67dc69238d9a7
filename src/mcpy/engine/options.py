"""Check the options of a simulation, and settle each "auto" that needs no pilot run."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from mcpy.base import Floats, _checks, brief
from mcpy.models import Model, dividends_until
from mcpy.models.capabilities import ConditionallyGaussian
from mcpy.models.model import EXACT_SCHEMES
from mcpy.parallel.workers import Workers
from mcpy.products import Product
from mcpy.products.compatibility import has_conditional, simplified

SAMPLINGS = {
    "pseudo": "pseudo-random",
    "antithetic": "antithetic",
    "stratified": "stratified",
    "lhs": "Latin hypercube (lhs)",
    "sobol": "Sobol",
}
REDUCTIONS = ("conditional", "control", "importance")
MOST_PATHS = 10**12
SEED_BITS = 48  # a drawn seed has at most 15 digits, so it survives a spreadsheet or JavaScript

Basis = str | int | Callable[[Floats], object]


class SimulationOptions(NamedTuple):
    """How to simulate. Every "auto" of the user's has been settled, unless it needs a pilot run."""

    scheme: str
    conditional: bool = False
    sampling: str = "pseudo"
    control: bool | None = False  # None leaves it to the pilot run
    importance: bool | None = False
    replicates: int | None = None  # if the user has chosen their number
    steps: int | None = None
    refinement: int | None = None  # multiplies the default steps. None leaves it to a pilot run
    by_quote: bool = False  # must the steps resolve the move of a single quote of a surface?
    chooses_scheme: bool = False  # has the user left the scheme to us?
    in_book: bool = False  # if so, no choice may depend on other products, or much on today
    keeps_noise: bool = False  # does each estimate keep its replicates' deviations, for a total?
    basis: Basis = "auto"
    seed: int = 0
    workers: Workers = Workers(1)

    @property
    def exact(self) -> bool:
        return self.scheme in EXACT_SCHEMES

    def describe(self, steps: int | None) -> str:
        """Return the method in words. Give the `steps` if they leave a bias."""
        count = "" if steps is None else f" {steps:,} step{'s' * (steps != 1)},"
        used = " and ".join(name for name in REDUCTIONS if getattr(self, name))
        return f"{self.scheme} scheme,{count} {SAMPLINGS[self.sampling]}, {used or 'plain'}"


def choose_options(
    model: Model, products: Sequence[Product], scheme: object, sampling: object, reduction: object
) -> SimulationOptions:
    """Check the options that decide the estimator. The others are left at their defaults."""
    name = type(model).__name__
    scheme = _checks.choice(f"scheme for {name}", scheme, ["auto", *model._schemes])
    scheme = next(iter(model._schemes)) if scheme == "auto" else scheme
    sampling = _checks.choice("sampling", sampling, ["auto", *SAMPLINGS])
    # Under a discretisation scheme, a smaller error bar would only be overtaken by the bias.
    exact = scheme in EXACT_SCHEMES
    if sampling == "auto":
        sampling = "sobol" if exact else "pseudo"
    products = [simplified(product, model) for product in products]
    without = [each for each in products if not has_conditional(each, model)]
    horizon = max((product._dates[-1] for product in products), default=0)
    gaussian = model if isinstance(model, ConditionallyGaussian) else None
    if isinstance(reduction, str) and reduction == "auto":
        conditional = bool(not without and gaussian and gaussian._prefers_conditional(horizon))
        return SimulationOptions(scheme, conditional, sampling, None if exact else False, None)
    names = reductions(reduction)
    conditional, control, importance = (each in names for each in REDUCTIONS)
    if conditional and (without or not gaussian):
        what = f"{type(without[0]).__name__} under {name}" if gaussian else name
        what = f"{name} with cash dividends" if dividends_until(model, horizon) else what
        raise ValueError(
            f"reduction for {what} must be 'auto', any of 'control' and 'importance', or () for "
            "the plain estimator, got 'conditional'"
        )
    return SimulationOptions(scheme, conditional, sampling, control, importance)


def scheme_within(scheme: Any, whole: Model, part: Model) -> Any:  # noqa: ANN401
    """Return "auto" for a market's scheme that applies only to assets that are left out."""
    is_for_others = isinstance(scheme, str) and scheme in whole._schemes.keys() - part._schemes
    return "auto" if is_for_others else scheme


def reductions(given: object) -> list[object]:
    """Return the names of the variance reductions asked for."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for name in names:
        if not isinstance(name, str) or name not in REDUCTIONS:
            raise (ValueError if isinstance(name, str) else TypeError)(
                f"reduction must be 'auto', any of {', '.join(map(repr, REDUCTIONS))}, "
                f"or () for the plain estimator, got {brief(given)}"
            )
    return names


def choose_seed(seed: object) -> int:
    return secrets.randbits(SEED_BITS) if seed is None else _checks.whole("seed", seed, 0)


def checked_paths(paths: object) -> int:
    return _checks.whole("paths", paths, 2, MOST_PATHS)  # a standard error needs two
