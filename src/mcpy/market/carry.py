"""Settle each expiry's rate and dividend yield, from what is given, stated and shown by parity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpy.base import Floats
from mcpy.market.curves import Curve, accruals
from mcpy.market.parity import RATE_RANGE, Pairs, zero_rates

# The first forward may differ from the spot by so much in its logarithm, and so much more a year.
STALEST, LARGEST_CARRY = 0.03, 0.5
AGREEMENT = 0.001  # the share within which the forwards of given rates agree with parity
DOUBTFUL_DISCOUNT = 0.02  # the standard error of a discount factor that is more assumed than shown

Rate = float | Curve | None


class UnknownSpotError(ValueError):
    """No spot is given, and there is no forward from which to find it."""


class Stated(NamedTuple):
    """What a chain's own columns say of each of its dates, or NaN."""

    dates: Floats
    rate: Floats
    div: Floats
    forward: Floats


class Carry(NamedTuple):
    spot: float
    rate: Floats  # for each date
    div: Floats
    is_known: bool  # is there any ground for the forwards, beyond the spot?
    doubts: list[str]  # as sentences of a warning
    assumed: list[str]  # and those that count only if volatilities are to be implied from prices


def carry_of(
    stated: Stated, pairs: Sequence[Pairs], spot: float | None, rate: Rate, div: Rate
) -> Carry:
    """A `rate` or a `div` that the user gives comes first, and a stated yield comes last.

    Between those come the stated rates and forwards, and then put-call parity.
    """
    dates, doubts = stated.dates, list[str]()
    paired = np.searchsorted(dates, [each.expiry for each in pairs])
    rates = _filled(dates, stated.rate if rate is None else accruals(rate, dates) / dates)
    divs = _filled(dates, stated.div if div is None else accruals(div, dates) / dates)
    has_rate, has_div = ~np.isnan([rates[0], divs[0]])
    rates, assumed = (rates, []) if has_rate else _rates_by_parity(dates, pairs)
    divs, forwards = np.nan_to_num(divs), stated.forward.copy()
    for at, each in zip(paired, pairs, strict=True):
        discount = np.exp(-rates[at] * dates[at])
        if assumed and spot and div is not None:
            discount = each.discount(spot * np.exp(-divs[at] * dates[at]))
        if np.isnan(forwards[at]) and discount > 0 and (found := each.forward(discount)) > 0:
            forwards[at] = found
    known = np.flatnonzero(~np.isnan(forwards))
    if spot is None and not len(known):
        raise UnknownSpotError("spot must be given, as no calls and puts share a strike to show it")
    if spot is None:
        spot = float((forwards * np.exp((divs - rates) * dates))[known[0]])
    if not len(known):
        lacking = " and ".join(["a rate"] * (not has_rate) + ["a div"] * (not has_div))
        cause = f"no call and put share a strike, so the prices are read at {lacking} of 0"
        assumed = [f"{cause}. If that is wrong, give {lacking}"] if lacking else []
        return Carry(spot, rates, divs, bool(has_rate or has_div), doubts, assumed)

    times, log_forwards = dates[known], np.log(forwards[known] / spot)  # in units of the spot
    if has_rate and div is not None:
        gaps = (rates - divs)[known] * times - log_forwards
        if abs(gaps[worst := abs(gaps).argmax()]) > AGREEMENT:
            shown = forwards[known[worst]]
            doubts.append(
                f"the spot, rate and div give a forward of {shown * np.exp(gaps[worst]):g} at "
                f"{times[worst]:.3g} years, but the quotes show {shown:g}. Leave div out to "
                "use theirs"
            )
        return Carry(spot, rates, divs, True, doubts, [])
    if abs(log_forwards[0]) > STALEST + LARGEST_CARRY * times[0]:
        doubts.append(
            f"the spot of {spot:g} is far from the first forward, {forwards[known[0]]:g} at "
            f"{times[0]:.3g} years, and the rates take up the gap"
        )
    carries = accruals(Curve(times.tolist(), (log_forwards / times).tolist()), dates) / dates
    rates, divs = (rates, rates - carries) if div is None else (divs + carries, divs)
    return Carry(spot, rates, divs, True, doubts, assumed if div is None else [])


def _rates_by_parity(dates: Floats, pairs: Sequence[Pairs]) -> tuple[Floats, list[str]]:
    """Return each date's rate, and a doubt if the pairs hardly show the last one."""
    rates, error = np.zeros(len(dates)), RATE_RANGE
    if pairs:
        found, errors = zero_rates(pairs)
        rates, error = np.interp(dates, [each.expiry for each in pairs], found), errors[-1]
    if abs(rate := rates[abs(rates).argmax()]) > 1:
        raise ValueError(
            f"put-call parity must give a rate within 100%, got {rate:.0%}. Are the prices in "
            "the same unit as the strikes, and for one share?"
        )
    cause = "too few calls and puts share a strike to show the discount factors"
    doubt = f"{cause}, so the prices are read at a rate of {rates[-1]:.1%}. Give a rate"
    return rates, [doubt] if error * dates[-1] > DOUBTFUL_DISCOUNT else []


def _filled(dates: Floats, values: Floats) -> Floats:
    """Interpolate the values that are NaN, unless all are."""
    known = ~np.isnan(values)
    return np.array(np.interp(dates, dates[known], values[known]) if known.any() else values)
