"""Check the options of a simulation, and settle each "auto" that needs no trial run."""

import secrets
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mccore import _checks
from mccore._brief import brief
from mcpy.models import Model
from mcpy.models.model import EXACT_SCHEMES
from mcpy.products import Product

SAMPLINGS = {
    "pseudo": "pseudo-random",
    "antithetic": "antithetic",
    "stratified": "stratified",
    "lhs": "Latin hypercube (lhs)",
    "sobol": "Sobol",
}
REDUCTIONS = ("conditional", "control", "importance")
MOST_PATHS = 10**12


class Method(NamedTuple):
    scheme: str
    conditional: bool
    sampling: str = "pseudo"
    control: bool | None = False  # None leaves it to a trial run
    importance: bool | None = False
    replicates: int | None = None  # if the user has chosen their number

    @property
    def exact(self) -> bool:
        return self.scheme in EXACT_SCHEMES

    def describe(self, steps: int | None) -> str:
        """In words. Give the `steps` if they leave a bias."""
        count = "" if steps is None else f" {steps:,} step{'s' * (steps != 1)},"
        used = " and ".join(name for name in REDUCTIONS if getattr(self, name))
        return f"{self.scheme} scheme,{count} {SAMPLINGS[self.sampling]}, {used or 'plain'}"


def choose_method(
    model: Model, products: Sequence[Product], scheme: object, sampling: object, reduction: object
) -> Method:
    name = type(model).__name__
    scheme = _checks.choice(f"scheme for {name}", scheme, ["auto", *model._schemes])
    scheme = next(iter(model._schemes)) if scheme == "auto" else scheme
    sampling = _checks.choice("sampling", sampling, ["auto", *SAMPLINGS])
    # Under a stepping scheme, a smaller error bar would only be overtaken by the bias.
    exact = scheme in EXACT_SCHEMES
    if sampling == "auto":
        sampling = "sobol" if exact else "pseudo"
    products = [product._reduced(model._spots[0]) for product in products]
    without = [each for each in products if not each._has_conditional(model._independent)]
    horizon = max((product._dates[-1] for product in products), default=0)
    drops = bool(model._drops(horizon))  # after which no price is lognormal
    if isinstance(reduction, str) and reduction == "auto":
        conditional = not (without or drops) and model._prefers_conditional(horizon)
        return Method(scheme, conditional, sampling, None if exact else False, None)
    names = reductions(reduction)
    conditional, control, importance = (each in names for each in REDUCTIONS)
    if conditional and (without or drops or not model._has_own_normal):
        what = name + " with cash dividends" * drops
        if model._has_own_normal and not drops:
            what = f"{type(without[0]).__name__} under {name}"
        raise ValueError(
            f"reduction for {what} must be 'auto', any of 'control' and 'importance', or () for "
            "the plain estimator, got 'conditional'"
        )
    return Method(scheme, conditional, sampling, control, importance)


def reductions(given: object) -> list[object]:
    """The names of the reductions asked for."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for name in names:
        if not isinstance(name, str) or name not in REDUCTIONS:
            raise (ValueError if isinstance(name, str) else TypeError)(
                f"reduction must be 'auto', any of {', '.join(map(repr, REDUCTIONS))}, "
                f"or () for the plain estimator, got {brief(given)}"
            )
    return names


def choose_seed(seed: object) -> int:
    # A drawn seed has at most 15 digits, so that it survives a spreadsheet or JavaScript.
    return secrets.randbits(48) if seed is None else _checks.whole("seed", seed, 0)


def checked_paths(paths: object) -> int:
    """An error bar needs two paths."""
    return _checks.whole("paths", paths, 2, MOST_PATHS)
