"""A traded asset, whose drift is set by the rate and its dividend yield."""

import datetime
import math
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Annotated, Any, Self

import numpy as np

from mccore.steppers.dividends import Paying
from mccore.steppers.stepper import Stepper
from mcpy.base import LARGEST_AMOUNT, Floats, Form, Parameter, _checks, brief, is_list
from mcpy.market.curves import (
    LARGEST_EXPONENT,
    SUM_ROUNDING,
    Curve,
    accrued,
    check_exponent,
    over_steps,
)
from mcpy.market.dates import checked_dates
from mcpy.market.days import Time, moments_of, time_of
from mcpy.models.capabilities import (
    AlwaysLognormal,
    BrownianBridge,
    CharacteristicFunction,
    ConditionallyGaussian,
    ConditionalMeans,
    Driven,
    ExactBridge,
    LognormalCase,
    linear_means,
)
from mcpy.models.model import Model, Parametric, StepperRequest
from mcpy.models.parameters import SPOT, YIELD

LEAST_FORWARD = 1e-9  # the share of the spot that is left if dividends would take all of it


@dataclass(frozen=True, kw_only=True)
class Equity(Parametric, ConditionalMeans):
    """The base of a model of one traded asset. It assumes nothing of the price's distribution."""

    spot: Annotated[float, SPOT]
    div: Annotated[float | Curve, YIELD] = 0.0
    dividends: Annotated[Sequence[tuple[float, float]], Parameter(Form.DIVIDENDS, scale=None)] = ()

    def _validate(self) -> None:
        super()._validate()
        if "dividends" in vars(self):
            self._store("dividends", _checked_dividends(self.dividends, self.today))

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_exponent("div", self.div, dates[-1])

    @property
    def _spots(self) -> tuple[float, ...]:
        return (self.spot,)

    def _advanced(self, time: float) -> Self:
        dividends = [(date - time, cash) for date, cash in self.dividends]
        later = super()._advanced(time)
        return replace(later, dividends=dividends) if dividends else later

    def _with_carry(self, rate: float | Curve, div: float | Curve, premium: float) -> Self:
        return replace(self, rate=rate, div=div, premium=premium)

    def _growth(self, time: float) -> float:
        """The growth of ln E[spot] until `time`, without cash dividends."""
        return accrued(self.rate, time) - accrued(self.div, time)

    @cached_property
    def _paid(self) -> list[float]:
        """Entry n is the amount of today's spot that pays for the first n dividends."""
        # Growth is limited, as a dividend may lie beyond any date that the rates allow.
        pairs = ((cash, max(self._growth(t), -3 * LARGEST_EXPONENT)) for t, cash in self.dividends)
        return [0.0, *accumulate(cash * math.exp(-growth) for cash, growth in pairs)]

    def _forward(self, time: float) -> float:
        paid = self._paid[bisect_right(self.dividends, (time * (1 + SUM_ROUNDING), math.inf))]
        return max(self.spot - paid, LEAST_FORWARD * self.spot) * math.exp(self._growth(time))

    def _stepper(self, request: StepperRequest) -> Stepper:
        lengths, premium = request.lengths, (self.premium or 0) if request.real_world else 0
        carry = over_steps(self.rate, lengths) - over_steps(self.div, lengths)
        kernel = self._kernel(request, carry + premium * lengths)
        cash = dividends_at(self, np.cumsum(lengths))
        return Paying(kernel, cash, self.spot) if cash.any() else kernel

    @abstractmethod
    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        """The stepper, given the growth of ln E[spot] over each step."""

    def _price_means(self, times: Floats) -> Floats:
        return linear_means(0, np.exp(np.diff([self._growth(time) for time in times.tolist()])))


class AffineEquity(
    Equity, LognormalCase, CharacteristicFunction, ConditionallyGaussian, BrownianBridge, Driven
):
    """The capabilities that the affine models share: GBM and Heston, with or without jumps."""

    _has_independent_steps = True


class BlackScholes(AffineEquity, AlwaysLognormal, ExactBridge):
    """Its volatility is a number or a Curve, as the tree and the formulas for extremes need."""


def dividends_of(model: Model) -> list[tuple[float, float]]:
    """Return the date and the cash of each dividend of every asset, in order of date."""
    return sorted(x for each in model._members if isinstance(each, Equity) for x in each.dividends)


def dividends_until(model: Model, time: float) -> list[tuple[float, float]]:
    """Return the date and the cash of each dividend, up to and including `time`."""
    dividends, latest = dividends_of(model), time * (1 + SUM_ROUNDING)
    return [(min(date, time), cash) for date, cash in dividends if date <= latest and cash]


def dividends_at(model: Model, times: Floats) -> Floats:
    """Return the cash dividend at each of these rising times, which include the ex-dates."""
    cash = np.zeros(len(times))
    for date, amount in dividends_until(model, float(times[-1])) if len(times) else []:
        cash[np.argmin(abs(times - date))] += amount
    return cash


def dividends_by_asset(model: Model, times: Floats) -> Floats:
    """Return `dividends_at` as times x assets."""
    return np.column_stack([dividends_at(x, times) for x in model._members for _ in x._spots])


def _checked_dividends(given: Any, today: datetime.date | None) -> tuple[tuple[float, float], ...]:  # noqa: ANN401
    """A dividend whose date is today or earlier has gone ex, and is left out."""
    given = list(given) if isinstance(given, Iterator) else given
    rows = given.tolist() if getattr(given, "dtype", None) == np.dtype(object) else given
    if not isinstance(rows, list | tuple) or not all(is_list(x) and len(x) == 2 for x in rows):
        return _checked_pairs(given)
    name = "a time of dividends"
    pairs = [(time_of(name, moments_of(name, when), today), cash) for when, cash in rows]
    pairs = [(time, cash) for time, cash in pairs if not (isinstance(time, Time) and time <= 0)]
    both = zip(pairs, _checked_pairs(pairs), strict=True)
    return tuple((own if isinstance(own, Time) else time, cash) for (own, _), (time, cash) in both)


def _checked_pairs(given: object) -> tuple[tuple[float, float], ...]:
    form = "a list of (time, cash) pairs, such as [(0.5, 2.0)]"
    _checks.refuse_units("dividends", form, given)
    refusal = f"dividends must be {form}, got {{}}. A yield is `div`."
    try:
        pairs = _checks.array("dividends", given)
    except TypeError:
        raise TypeError(refusal.format(brief(given))) from None
    if pairs.shape in ((0,), (0, 2)):
        return ()
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise (ValueError if pairs.ndim else TypeError)(refusal.format(brief(given)))
    times, cash = pairs.T
    if times.min() <= 0:
        raise ValueError(
            f"dividends must each have a time above 0, got {times.min():g}. One that has gone ex "
            "is already out of the spot."
        )
    checked_dates("dividends", times)
    if not 0 <= cash.min() <= cash.max() <= LARGEST_AMOUNT:
        worst = cash.min() if cash.min() < 0 else cash.max()
        raise ValueError(
            f"dividends must each have cash from 0 to {LARGEST_AMOUNT:g}, got {worst:g}"
        )
    return tuple(zip(np.maximum.accumulate(times).tolist(), cash.tolist(), strict=True))
