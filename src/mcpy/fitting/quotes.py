"""Check a sheet of implied volatilities."""

from typing import NamedTuple

import numpy as np

from mcpy.analytic.implied import checked_options
from mcpy.base import LARGEST_AMOUNT, PERCENTAGE, Floats, _checks
from mcpy.market.curves import Curve

MOST_QUOTES, MOST_EXPIRIES = 10_000, 200  # these bound the time that a calibration takes
LOWEST_VOL, HIGHEST_VOL = 0.001, 5  # a higher one is probably a percentage
SOONEST, LATEST = 1e-4, 100  # years. A later expiry is probably in days.
ROUNDING = 1e-9  # by which two quotes' rates or spots may differ and still count as equal


class Quotes(NamedTuple):
    spot: float
    strikes: Floats
    times: Floats
    vols: Floats
    moneyness: Floats  # ln(forward / strike)
    rate: float | Curve
    div: float | Curve


def check_vol(vol: float) -> None:
    hint = f"{PERCENTAGE} Write 0.2 for 20%." * bool(vol > 1)
    _checks.real("implied_vol", float(f"{vol:.12g}"), LOWEST_VOL, HIGHEST_VOL, hint=hint)


def check_expiry(time: float) -> None:
    hint = "It is in years, not days." * bool(time > 1)
    _checks.real("expiry", _checks.positive("expiry", time), SOONEST, LATEST, hint=hint)


def checked_quotes(
    spot: object, strike: object, expiry: object, implied_vol: object, rate: object, div: object
) -> tuple[Quotes, tuple[int, ...]]:
    """Return the quotes as flat arrays, and the shape in which they came."""
    spot = _checks.positive("spot", spot, LARGEST_AMOUNT)
    vols = _checks.array("implied_vol", implied_vol)
    arrays = checked_options("implied_vol", vols, strike, expiry, rate, div)
    vols, strikes, times, rates, divs = (each.ravel() for each in arrays)
    if not 0 < len(vols) <= MOST_QUOTES:
        raise ValueError(f"implied_vol must hold 1 to {MOST_QUOTES:,} quotes, got {len(vols):,}")
    _checks.each(arrays[0], (arrays[0] < LOWEST_VOL) | (arrays[0] > HIGHEST_VOL), check_vol)
    _checks.each(arrays[2], (arrays[2] < SOONEST) | (arrays[2] > LATEST), check_expiry)
    if (count := len(np.unique(times))) > MOST_EXPIRIES:
        raise ValueError(f"expiry must have at most {MOST_EXPIRIES} values, got {count:,}")
    moneyness = np.log(spot / strikes) + (rates - divs) * times
    curves = _curve("rate", rate, times, rates), _curve("div", div, times, divs)
    return Quotes(spot, strikes, times, vols, moneyness, *curves), arrays[0].shape


def _curve(name: str, given: object, times: Floats, rates: Floats) -> float | Curve:
    """Return the quotes' zero rates as a model takes them: one number, or a curve."""
    if isinstance(given, Curve):
        return given
    dates, firsts, indices = np.unique(times, return_index=True, return_inverse=True)
    for at in np.flatnonzero(abs(rates - rates[firsts][indices]) > ROUNDING):
        got = f"{rates[firsts[indices[at]]]:g} and {rates[at]:g} at {times[at]:g}"
        raise ValueError(f"{name} must be the same for all quotes of one expiry, got {got}")
    return Curve(dates.tolist(), rates[firsts].tolist()) if np.ptp(rates) else float(rates[0])
