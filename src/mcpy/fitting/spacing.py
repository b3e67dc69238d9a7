"""Work out from a history's dates how long each of its steps is."""

import numpy as np

from mcpy.base import Floats

# For each number of periods a year, the fewest and the most days that the usual step may have.
CALENDAR = {52: (6, 8), 12: (27, 32), 4: (88, 93), 2: (180, 185), 1: (360, 370)}
SHORTEST_DAY, LONGEST_DAY = 0.7, 1.3  # the time of day may vary, as summer time does in UTC
USUAL_QUANTILE = 0.25  # of the steps. It is low, because missing prices lengthen some of them.
MOST_SHORT_STEPS = 0.02  # the share that may be under half a period, in a calendar's schedule
OPEN_HOURS = 20  # a market with prices in more hours of the day than this never shuts
LONGEST_HOLIDAY = 3  # weekdays in a row. Up to so many, a market is shut and no price is missing.
TRADING_DAYS, WEEKDAYS = 252, 261  # in a year
MOST_HOLIDAYS = 0.08  # as a share of the days with a price
ROUNDING = 0.1  # a step this near to whole periods, as a share of itself, has rounded times

# The usual step in years, if the dates tell it, and the number of such periods in each step.
Spacing = tuple[float | None, Floats]


def spacing_of_days(days: Floats) -> Spacing:
    """Return the spacing of rising dates, given as days from 1970."""
    gaps = np.diff(days)
    usual = float(np.quantile(gaps, USUAL_QUANTILE, method="lower"))
    if usual < SHORTEST_DAY:
        return _intraday(days, np.maximum(np.round(gaps / usual), 1))
    if usual < LONGEST_DAY:
        return _daily(np.round(days - days[0] % 1).astype(np.int64))
    for yearly, (least, most) in CALENDAR.items():
        periods = np.round(gaps * yearly / 365.25)
        # The periods must add up to the history's length, within a few days and 3%.
        keeps_time = abs(gaps.sum() - periods.sum() * 365.25 / yearly) < 5 + 0.03 * gaps.sum()
        if least <= usual <= most and keeps_time and (periods < 1).mean() < MOST_SHORT_STEPS:
            return 1 / yearly, np.maximum(periods, 1)
    return usual / 365, gaps / usual


def _intraday(days: Floats, periods: Floats) -> Spacing:
    """Where a market shuts, a night is one step, and the user must say how long a step is."""
    hours, weekdays = np.unique(np.floor(days % 1 * 24 + 1e-3)), np.unique(days // 1 % 7)
    if len(hours) > OPEN_HOURS and len(weekdays) == 7:
        return float(np.ptp(days) / periods.sum()) / 365, periods
    return None, np.where(np.diff(days // 1) > 0, 1, periods)


def _daily(days: np.ndarray) -> Spacing:
    counts = np.bincount((days + 3) % 7, minlength=7)  # from Monday
    is_open = counts > counts.max() / 4
    if not is_open[5:].any():
        is_open[:5] = True
    dates = days.astype("datetime64[D]")
    periods = np.maximum(np.busday_count(dates[:-1], dates[1:], is_open.tolist()), 1).astype(float)
    if is_open.all():
        return 1 / 365, periods
    short = periods <= LONGEST_HOLIDAY + 1
    if (periods[short] - 1).sum() <= MOST_HOLIDAYS * len(days) + LONGEST_HOLIDAY:
        periods = np.where(short, 1, np.round(periods * TRADING_DAYS / WEEKDAYS))
    return 1 / TRADING_DAYS, periods


def spacing_of_years(years: Floats) -> Spacing:
    """Return the spacing of rising times, which may have been rounded."""
    gaps = np.diff(years)
    periods = gaps / np.quantile(gaps, USUAL_QUANTILE, method="lower")
    if (abs(periods - periods.round()) < ROUNDING * periods).all():
        periods = periods.round()
    return float(gaps.sum() / periods.sum()), periods
