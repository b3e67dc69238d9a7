"""Judge one of our results against a published one."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Unpack

from mcpy.estimate import Estimate, with_error
from mcpy.models import Model
from mcpy.pricing.price import Options, price
from mcpy.products import Product
from mcpy.studies.convergence import Convergence
from mcpy.studies.crosscheck import LIMIT

AGREES, FAILS = "agrees", "FAILS"
TOO_NOISY = "too noisy"  # within the error bars, but so would 0 be
SOURCE_DIFFERS = "source differs"  # and an independent calculation agrees with ours
PLAIN = Options(sampling="pseudo", reduction=())


class Finding(NamedTuple):
    item: str
    published: str
    ours: str
    verdict: str


class Measured(NamedTuple):
    value: float
    stderr: float = 0.0


@dataclass(frozen=True)
class Effort:
    seed: int
    quick: bool
    threads: int | None
    studies: dict[str, Convergence] = field(default_factory=dict)  # made on the way, for pictures

    def paths(self, full: int) -> int:
        return full // 32 if self.quick else full

    def price(self, product: Product, model: Model, **options: Unpack[Options]) -> Estimate:
        return price(product, model, **(Options(seed=self.seed, threads=self.threads) | options))


Part = Callable[[Effort], Iterable[Finding]]


class Source(NamedTuple):
    title: str
    parts: Sequence[Part]


def figure(
    item: str, published: str, ours: float | Measured | Estimate, noise: float = 0, slack: float = 0
) -> Finding:
    """`published` is as printed, with † if it is from an independent calculation. Its last digit
    may be rounded, `noise` is its standard error, and `slack` any more that it may be out."""
    value, stderr = (ours, 0.0) if isinstance(ours, float | int) else (ours.value, ours.stderr)
    digits = published.rstrip("†")
    places, error = len(digits.partition(".")[2]), math.hypot(stderr, noise)
    verdict = AGREES
    if not abs(value - float(digits)) <= LIMIT * error + 0.5 * 10**-places + slack:
        verdict = FAILS
    elif 0 < abs(float(digits)) < 3 * error:
        verdict = TOO_NOISY
    shown = with_error(value, stderr) if stderr else f"{value:z.{places + 1}f}"
    return Finding(item, published, shown, verdict)


def claim(item: str, published: str, ours: str, holds: bool) -> Finding:
    return Finding(item, published, ours, AGREES if holds else FAILS)


def gap(item: str, published: str, first: Estimate, second: Estimate | float, sign: int) -> Finding:
    """The claim that the first is above the second or, with a `sign` of -1, below it."""
    apart = first.value - float(second)
    error = math.hypot(first.stderr, getattr(second, "stderr", 0))
    verdict = TOO_NOISY if abs(apart) <= 3 * error else AGREES if sign * apart > 0 else FAILS
    return Finding(item, published, with_error(apart, error), verdict)


def overruled(found: Finding, independent: Finding) -> Finding:
    """A published result that is known not to reproduce, given ours against the right one."""
    expected = found.verdict == FAILS and independent.verdict != FAILS
    return found._replace(verdict=SOURCE_DIFFERS) if expected else found
