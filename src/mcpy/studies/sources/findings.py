"""Judge one of our results against a published one."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base.estimate import Estimate, with_error
from mcpy.base.paths import Paths
from mcpy.engine.simulate import simulate
from mcpy.models import Model
from mcpy.pricing.price import price
from mcpy.pricing.request import Keywords
from mcpy.products import Product
from mcpy.studies.crosscheck import LIMIT
from mcpy.studies.sources.panels import Panel

AGREES, FAILS = "agrees", "FAILS"
TOO_NOISY = "too noisy"  # within the error bars, but so would 0 be
SOURCE_DIFFERS = "source differs"  # and an independent calculation agrees with ours
PLAIN = Keywords(sampling="pseudo", reduction=())


class Finding(NamedTuple):
    item: str
    published: str  # as it was printed, and never corrected
    ours: str
    verdict: str
    correction: str = ""


class Measured(NamedTuple):
    value: float
    stderr: float = 0.0


Result = float | Measured | Estimate


@dataclass(frozen=True)
class Effort:
    seed: int
    quick: bool
    threads: int | None

    def paths(self, full: int) -> int:
        """The size of a run whose size is ours to choose. A source's own size is never cut."""
        return full // 32 if self.quick else full

    def price(self, product: Product, model: Model, **options: Unpack[Keywords]) -> Estimate:
        return price(product, model, **(Keywords(seed=self.seed, threads=self.threads) | options))

    def simulate(
        self, model: Model, times: ArrayLike, paths: int, *, measure: str = "risk-neutral",
        scheme: str = "auto", steps: int | None = None,
    ) -> Paths:  # fmt: skip
        return simulate(
            model, times, paths=paths, measure=measure, scheme=scheme, steps=steps, seed=self.seed,
            threads=self.threads,
        )  # fmt: skip


Part = Callable[[Effort], Iterable[Finding | Panel]]


class Source(NamedTuple):
    author: str
    title: str
    parts: Sequence[Part]
    pictures: Sequence[Part] = ()  # further parts, which give nothing but panels


def mean_of(sample: ArrayLike) -> Measured:
    values = np.asarray(sample)
    return Measured(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(values.size))


def figure(
    item: str, published: str, ours: Result, noise: float = 0, slack: float = 0, true: str = ""
) -> Finding:
    """Judge ours against a number as it was printed, whose last digit may be rounded.

    `noise` is that number's standard error, and `slack` any more that it may be out. `true` is an
    independent calculation, which becomes the correction, and with which ours must also agree.
    """
    value, stderr = (ours, 0.0) if isinstance(ours, float | int) else (ours.value, ours.stderr)
    digits = published.removesuffix("%")
    unit = published[len(digits) :]
    value, stderr, noise = (each * (100 if unit else 1) for each in (value, stderr, noise))
    places, error = len(digits.partition(".")[2]), math.hypot(stderr, noise)
    verdict = AGREES
    if not abs(value - float(digits)) <= LIMIT * error + 0.5 * 10**-places + slack:
        verdict = FAILS
    elif 0 < abs(float(digits)) < 3 * error:
        verdict = TOO_NOISY
    shown = with_error(value, stderr) if stderr else f"{value:z.{places + 1}f}"
    found = Finding(item, published, shown + unit, verdict)
    return corrected(found, unprinted(item, true, ours)) if true else found


def unprinted(item: str, true: str, ours: Result, slack: float = 0) -> Finding:
    """Judge ours against an independent calculation of a number that the source does not give."""
    return figure(item, true, ours, slack=slack)._replace(published="-", correction=f"{true}†")


def claim(item: str, published: str, ours: str, holds: bool) -> Finding:
    return Finding(item, published, ours, AGREES if holds else FAILS)


def gap(item: str, published: str, first: Estimate, second: Estimate | float, sign: int) -> Finding:
    """The claim that the first is above the second or, with a `sign` of -1, below it."""
    apart = first.value - float(second)
    error = math.hypot(first.stderr, getattr(second, "stderr", 0))
    verdict = TOO_NOISY if abs(apart) <= 3 * error else AGREES if sign * apart > 0 else FAILS
    return Finding(item, published, with_error(apart, error), verdict)


def corrected(found: Finding, independent: Finding) -> Finding:
    """Put a correction beside a published result, given ours against the independent one."""
    verdict = SOURCE_DIFFERS if found.verdict == FAILS else found.verdict
    return found._replace(
        verdict=FAILS if independent.verdict == FAILS else verdict,
        correction=independent.correction,
    )
