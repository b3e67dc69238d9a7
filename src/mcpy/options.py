"""Check the options of a simulation, and settle each "auto"."""

import secrets
from collections.abc import Iterable
from typing import NamedTuple

from mccore import _checks
from mcpy.models import Model

SAMPLINGS = ("pseudo",)
REDUCTIONS = ("conditional",)
MOST_PATHS = 10**15


class Method(NamedTuple):
    scheme: str
    conditional: bool

    def __str__(self) -> str:
        estimator = "conditional" if self.conditional else "plain"
        return f"{self.scheme} scheme, pseudo-random, {estimator}"


def choose_method(model: Model, scheme: object, sampling: object, reduction: object) -> Method:
    named = _checks.choice(f"scheme for {type(model).__name__}", scheme, ["auto", *model._schemes])
    _checks.choice("sampling", sampling, ["auto", *SAMPLINGS])
    if isinstance(reduction, str) and reduction == "auto":
        # A lognormal model would leave nothing worth simulating.
        conditional = not model._is_lognormal
    else:
        conditional = "conditional" in _reductions(reduction)
    return Method(next(iter(model._schemes)) if named == "auto" else named, conditional)


def _reductions(given: object) -> list[object]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for name in names:
        if not isinstance(name, str) or name not in REDUCTIONS:
            raise (ValueError if isinstance(name, str) else TypeError)(
                f"reduction must be 'auto', any of {', '.join(map(repr, REDUCTIONS))}, "
                f"or () for the plain estimator, got {given!r}"
            )
    return names


def choose_seed(seed: object) -> int:
    # A drawn seed has at most 15 digits, so that it survives a spreadsheet or JavaScript.
    return secrets.randbits(48) if seed is None else _checks.whole("seed", seed, 0)


def checked_paths(paths: object) -> int:
    """An error bar needs two paths."""
    return _checks.whole("paths", paths, 2, MOST_PATHS)
