"""Decide what to simulate for a product, and turn its sample into an honest error bar."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpy.models import Model
from mcpy.models.model import check_exponent
from mcpy.products import Product
from mcpy.products.product import Outlook
from mcpy.rare_jumps import rare_jump_error

TAIL_ORDER = 2.5  # a sample variance needs more than the second moment if it is to settle down
FEW = 25  # paths. An estimate that rests on fewer has a relative error above a fifth.
# By the rule of three, a 95% interval must leave room for three paths more, which is two errors of
# so many.
UNSEEN_PATHS = 1.5
ROUNDING = 1e-13  # the relative error of the kernels' arithmetic
NEGLIGIBLE = 1e-8  # of the spot: a cent on a million
PARITY = "by put-call parity"


def check_pair(product: Product, model: Model) -> None:
    """Refuse a product that this model cannot price."""
    product._check_assets(len(model._spots), model._several)
    product._check_prices(type(model).__name__, model._signed, model._ruins)
    model._check_dates(np.array(product._dates))
    check_exponent("rate", model.rate, product._maturity)


def outlook_of(product: Product, model: Model) -> Outlook:
    return Outlook(model._forwards, product._dates[-1], model._signed)


def is_negligible(amount: float, model: Model) -> bool:
    """Is it so small that a wide error bar says all that a warning could?"""
    return abs(amount) <= NEGLIGIBLE * abs(model._spots[0])


def _is_heavy_tailed(model: Model, time: float, conditional: bool, paths: int) -> bool:
    if model._total_variance(time) == 0:
        return False
    # A lognormal of total variance v has this moment e^(1.875 v) and a skewness near e^(1.5 v).
    # The limit holds the skewness of the mean under 1/7, where intervals still cover 93%.
    limit = 0.625 * math.log(max(paths, 1000) / 50)
    return not model._tail_weight(TAIL_ORDER, time, conditional) <= limit


class Sample(NamedTuple):
    """What a run says of the mean amount that a kernel reports."""

    paths: int
    mean: float
    stderr: float
    plain_error: float  # as if the paths were independent and had no control
    weighted: bool = False  # by importance sampling
    hedges: Sequence[tuple[float, Product]] = ()  # the controls, each with minus its coefficient
    slopes: Sequence[float] = ()  # the coefficient of each control, if any was of use


class Verdict(NamedTuple):
    """A discounted price."""

    value: float
    stderr: float
    floor: float  # the least error that the run can claim, for the paths that it has not seen
    warning: str | None


@dataclass(frozen=True)
class Claim:
    """A product's payoff, as that of `simulated` plus the sure amount `offset`."""

    product: Product
    model: Model
    conditional: bool
    simulated: Product
    offset: float = 0.0
    route: str = ""  # in words, if it is not the product itself that is simulated
    heavy_tailed: bool = False  # even so
    scarce: bool = False  # a trial run found that the error rests on few paths
    residual: float = 0.0  # the most that its controls leave on a path, if few paths carry that
    carriers: float = 1.0  # the share of paths that carry the variance, under importance sampling
    accuracy: float = 0.0  # of a formula within the kernel
    # With early exercise, `product` stands in for the user's.
    recast: Callable[[Product, Model], Product] | None = None  # what would, for other terms
    note: str = ""  # in words
    by_rule: bool = False  # does it rest on a fitted rule?
    least: float = -math.inf  # what exercise today would give

    @classmethod
    def of(cls, product: Product, model: Model, conditional: bool, paths: int) -> "Claim":
        """Swap a call for its put, by parity, where the call's own error bar would lie."""
        simulated = product._reduced(model._spots[0])
        outlook, given = outlook_of(simulated, model), (product, model, conditional)
        light = not simulated._grows_with_price or simulated._bounds(outlook)[1] < math.inf
        if light or not _is_heavy_tailed(model, outlook.time, conditional, paths):
            return cls(*given, simulated)
        if not model._drops(outlook.time) and (swap := simulated._by_parity(outlook)):
            return cls(*given, *swap, route=PARITY)
        return cls(*given, simulated, heavy_tailed=True)

    @property
    def outlook(self) -> Outlook:
        return outlook_of(self.simulated, self.model)

    @property
    def scale(self) -> float:
        """What turns the kernel's amounts into today's money."""
        return self.model._discount(self.product._maturity) * self.simulated._notional

    @property
    def is_certain(self) -> bool:
        """Is nothing left that could make two paths differ?"""
        model, time = self.model, self.simulated._dates[-1]
        return model._total_variance(time) == 0 or (
            self.conditional and not model._varies_conditionally()
        )

    @property
    def _yearly_variance(self) -> float:
        return self.model._total_variance(time := self.simulated._dates[-1]) / (time or 1)

    def settle(self, sample: Sample) -> Verdict:
        mean, paths, outlook = sample.mean + self.offset, sample.paths, self.outlook
        least, most = self.simulated._bounds(outlook)
        starved, floor = False, 0.0
        if not self.is_certain and least < most:
            share = self.model._moving_share(outlook.time)
            starved = share < 1 / FEW and share * paths < FEW
            if starved or self.scarce or _is_thin(sample, least, most):
                variance = self.model._total_variance(outlook.time) / max(share, 1e-200)
                payment = self.simulated._rare_payment(outlook, math.sqrt(variance))
                floor = UNSEEN_PATHS * payment / paths
            floor = max(floor, UNSEEN_PATHS * self.residual / paths)
            if not sample.weighted:
                holdings = [(1.0, self.simulated), *sample.hedges]
                floor = max(floor, rare_jump_error(holdings, self.model, paths))
        rounding = ROUNDING * abs(sample.mean) * (sample.plain_error > 0 and not self.is_certain)
        error = max(sample.stderr, floor, rounding, self.accuracy)
        value, stderr = max(self.scale * mean, self.least), self.scale * error
        if not math.isfinite(value + stderr):
            hint = ". A cash dividend can take the price to 0, from which no return is finite."
            raise OverflowError(
                f"the payoffs of {self.product._brief} overflow under {self.model}"
                + hint * bool(self.model._drops(outlook.time))
            )

        # A swap that is worth nothing may be well priced, but not an option.
        gain = abs(mean if self.scarce and least == -math.inf else mean - min(least, 0))
        thin = stderr > 0 and error > gain / math.sqrt(FEW)
        warning = self._warning(value, stderr, paths, starved and stderr > 0, thin)
        stderr = max(stderr, self.bias(value))
        return Verdict(value, stderr, self.scale * floor, warning)

    def bias(self, value: float) -> float:
        """Roughly how much an American's dates leave out of this price."""
        return self.simulated._bias.share * value

    def bias_warning(self, value: float, stderr: float) -> str | None:
        matters = self.bias(value) > stderr and not is_negligible(value, self.model)
        return self.simulated._bias.warning if matters else None

    def _warning(
        self, value: float, stderr: float, paths: int, starved: bool, thin: bool
    ) -> str | None:
        uncarried = self.carriers * paths < 2
        if uncarried and abs(value) <= ROUNDING * abs(self.model._spots[0]):
            uncarried, thin = False, True  # a strike beyond all reach, which is no heavy tail
        if self.heavy_tailed or uncarried:
            return (
                f"{self.product._brief} has so heavy a tail that {paths:,} paths may miss much of "
                f"its price: got {value:.3g}, and its error of {stderr:.2g} may be too small."
                + " Is a volatility a percentage?"
                * (self._yearly_variance > 9)
            )
        if not (starved or thin):
            return self.bias_warning(value, stderr)
        fault = "keep any variance" if starved else "pay"
        return (
            f"too few of the {paths:,} paths {fault} for {self.product._brief} to be priced "
            f"well: got {value:.3g}, with a rough error of {stderr:.2g}. Use more paths."
        )


def _is_thin(sample: Sample, least: float, most: float) -> bool:
    """Do few paths keep the mean from one of its bounds, or differ at all?"""
    if least == -math.inf:
        return False
    # The plain error counts the paths, and a sharper one would hide how few they are.
    room = min(sample.mean - min(least, 0), most - sample.mean)
    return (
        sample.plain_error == 0
        or sample.plain_error >= room / math.sqrt(FEW)
        or sample.stderr >= (sample.mean - least) / math.sqrt(FEW)
    )
