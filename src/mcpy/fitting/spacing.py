"""Work out from a history's dates how long each of its steps is."""

from typing import NamedTuple

import numpy as np

from mcpy.base.arrays import Floats

CALENDAR = {52: (6, 8), 12: (27, 32), 4: (88, 93), 2: (180, 185), 1: (360, 370)}  # a year: days
LONGEST_HOLIDAY = 3  # weekdays in a row. Up to so many, a market is shut and no price is missing.
MOST_HOLIDAYS = 0.08  # as a share of the days with a price


class Spacing(NamedTuple):
    period: float | None  # the usual step, in years, if the dates tell it
    periods: Floats  # in each step


def spacing_of_days(days: Floats) -> Spacing:
    """For rising dates, as days from 1970."""
    gaps = np.diff(days)
    usual = float(np.quantile(gaps, 0.25, method="lower"))
    if usual < 0.7:
        return _intraday(days, np.maximum(np.round(gaps / usual), 1), usual)
    if usual < 1.3:  # the time of day may wander across midnight, as summer time does in UTC
        return _daily(np.round(days - days[0] % 1).astype(np.int64))
    for yearly, (least, most) in CALENDAR.items():
        periods = np.round(gaps * yearly / 365.25)
        keeps_time = abs(gaps.sum() - periods.sum() * 365.25 / yearly) < 5 + 0.03 * gaps.sum()
        if least <= usual <= most and keeps_time and (periods < 1).mean() < 0.02:
            return Spacing(1 / yearly, np.maximum(periods, 1))
    return Spacing(usual / 365, gaps / usual)


def _intraday(days: Floats, periods: Floats, usual: float) -> Spacing:
    """Where a market shuts, a night is one step, and the user must say how long a step is."""
    if len(np.unique(np.floor(days % 1 * 24 + 1e-3))) > 20 and len(np.unique(days // 1 % 7)) == 7:
        return Spacing(float(np.ptp(days) / periods.sum()) / 365, periods)
    return Spacing(None, np.where(np.diff(days // 1) > 0, 1, periods))


def _daily(days: np.ndarray) -> Spacing:
    counts = np.bincount((days + 3) % 7, minlength=7)  # from Monday
    is_open = counts > counts.max() / 4
    if not is_open[5:].any():
        is_open[:5] = True
    dates = days.astype("datetime64[D]")
    periods = np.maximum(np.busday_count(dates[:-1], dates[1:], is_open.tolist()), 1).astype(float)
    if is_open.all():
        return Spacing(1 / 365, periods)
    short = periods <= LONGEST_HOLIDAY + 1
    if (periods[short] - 1).sum() <= MOST_HOLIDAYS * len(days) + LONGEST_HOLIDAY:
        periods = np.where(short, 1, np.round(periods * 252 / 261))
    return Spacing(1 / 252, periods)


def spacing_of_years(years: Floats) -> Spacing:
    """For rising times, which may have been rounded."""
    gaps = np.diff(years)
    periods = gaps / np.quantile(gaps, 0.25, method="lower")
    if (abs(periods - periods.round()) < 0.1 * periods).all():
        periods = periods.round()
    return Spacing(float(gaps.sum() / periods.sum()), periods)
