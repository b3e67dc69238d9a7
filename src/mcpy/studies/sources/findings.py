"""Judge one of our results against a published one."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import Paths
from mcpy.base.digits import with_error
from mcpy.base.estimate import Estimate
from mcpy.engine.simulate import simulate
from mcpy.models import Model
from mcpy.pricing.price import price
from mcpy.products import Product
from mcpy.studies.crosscheck import LIMIT
from mcpy.studies.sources.panels import Panel

AGREES, FAILS = "agrees", "FAILS"
TOO_NOISY = "too noisy"  # the error bars are too wide to tell
SOURCE_DIFFERS = "source differs"  # and an independent calculation agrees with our result
SIGNIFICANT = 3  # standard errors, within which a result cannot be told from 0
QUICK_DIVISOR = 32  # of the paths, so that a quick run takes seconds and not a minute


class Finding(NamedTuple):
    item: str
    published: str  # as it was printed, and never corrected
    ours: str
    verdict: str
    correction: str = ""

    def corrected(self, independent: "Finding") -> "Finding":
        """Add a correction, given the verdict on our result against an independent calculation."""
        verdict = SOURCE_DIFFERS if self.verdict == FAILS else self.verdict
        verdict = FAILS if independent.verdict == FAILS else verdict
        return self._replace(verdict=verdict, correction=independent.correction)


class Measured(NamedTuple):
    value: float
    stderr: float = 0.0

    @classmethod
    def mean(cls, sample: ArrayLike) -> Self:
        values = np.asarray(sample)
        return cls(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(values.size))


Result = float | Measured | Estimate


@dataclass(frozen=True)
class Effort:
    """The seed, size and threads of a reproduction, which it passes to each run."""

    seed: int
    quick: bool
    threads: int | None

    def paths(self, full: int) -> int:
        """Return the size of a run that is ours to choose. A source's own size is never cut."""
        return full // QUICK_DIVISOR if self.quick else full

    def price(self, product: Product, model: Model, **options: Any) -> Estimate:  # noqa: ANN401
        defaults: dict[str, Any] = {"seed": self.seed, "threads": self.threads}
        return price(product, model, **(defaults | options))

    def plain_price(self, product: Product, model: Model, **options: Any) -> Estimate:  # noqa: ANN401
        return self.price(product, model, **({"sampling": "pseudo", "reduction": ()} | options))

    def simulate(self, model: Model, times: ArrayLike, paths: int, **options: Any) -> Paths:  # noqa: ANN401
        return simulate(model, times, paths=paths, seed=self.seed, threads=self.threads, **options)


Part = Callable[[Effort], Iterable[Finding | Panel]]


class Source(NamedTuple):
    author: str
    title: str
    parts: Sequence[Part]
    pictures: Sequence[Part] = ()  # further parts, which give nothing but panels


def compare(
    item: str, published: str, ours: Result, noise: float = 0, slack: float = 0, true: str = ""
) -> Finding:
    """Judge our result against a number as it was printed, whose last digit may be rounded.

    `noise` is that number's standard error, and `slack` any further tolerance. `true` is an
    independent calculation, which becomes the correction, and with which ours must also agree.
    """
    value, stderr = (ours, 0.0) if isinstance(ours, float | int) else (ours.value, ours.stderr)
    digits, unit, _ = published.partition("%")
    value, stderr, noise = (each * (100 if unit else 1) for each in (value, stderr, noise))
    places, error = len(digits.partition(".")[2]), math.hypot(stderr, noise)
    holds = abs(value - float(digits)) <= LIMIT * error + 0.5 * 10**-places + slack
    noisy = holds and 0 < abs(float(digits)) < SIGNIFICANT * error
    shown = with_error(value, stderr) if stderr else f"{value:z.{places + 1}f}"
    found = claim(item, published, shown + unit, holds, noisy)
    return found.corrected(unprinted(item, true, ours)) if true else found


def unprinted(item: str, true: str, ours: Result, slack: float = 0) -> Finding:
    """Judge our result against an independent calculation, where the source prints no number."""
    return compare(item, true, ours, slack=slack)._replace(published="-", correction=f"{true}†")


def claim(item: str, published: str, ours: str, holds: bool, noisy: bool = False) -> Finding:
    return Finding(item, published, ours, TOO_NOISY if noisy else AGREES if holds else FAILS)


def gap(item: str, published: str, first: Estimate, second: Estimate | float, sign: int) -> Finding:
    """Judge the claim that the first price is above the second or, with a `sign` of -1, below."""
    difference = first.value - float(second)
    error = math.hypot(first.stderr, getattr(second, "stderr", 0))
    noisy = abs(difference) <= SIGNIFICANT * error
    return claim(item, published, with_error(difference, error), sign * difference > 0, noisy)
