"""How many steps a local volatility needs, and where."""

import numpy as np

from mcpy.base import Floats
from mcpy.market.dates import StepDensity
from mcpy.market.dupire import Solution

# A piece's steps a year are ACCURACY times its roughness, times a POWER of its share of the time to
# the next observation. tools/check_local_steps.py measures the bias that this leaves.
ACCURACY, POWER = 9.0, 0.25
# The move of one quote makes a narrow feature in the windows before its expiry. A kink in a payoff
# sees that only through steps that end when these shares of the expiry are left to the kink.
QUOTE_SHARES = np.array([0.1, 0.06, 0.035, 0.02, 0.01, 0.004, 0.0015, 0])


def needed_steps(surface: Solution, stage: int, length: float, observed: float) -> float:
    """Return the steps for so much of a stage, if the price is next `observed` at that time."""
    share = min(length / observed, 1)
    return ACCURACY * surface.roughness(stage) * length * float(share**POWER)


def local_density(surface: Solution, times: Floats) -> StepDensity:
    """Return the steps a year in each piece, for a run that observes the price at these `times`."""
    starts = surface.local_vols.starts
    starts = starts[starts < times[-1] * (1 - 1e-9)]
    lengths = np.diff(starts, append=times[-1])
    following = times[np.searchsorted(times, starts * (1 + 1e-9), "right").clip(0, len(times) - 1)]
    steps = [
        needed_steps(surface, *each)
        for each in zip(range(len(starts)), lengths, following, strict=True)
    ]
    return StepDensity(starts, steps / lengths)


def quote_steps(surface: Solution, dates: Floats) -> list[Floats]:
    """Return the ends of the steps that lead to the first date from each expiry, if it is near."""
    expiries = surface.local_vols.expiries
    following = dates[np.searchsorted(dates, expiries * (1 - 1e-9)).clip(0, len(dates) - 1)]
    is_near = abs(following - expiries) < QUOTE_SHARES[0] * expiries
    return [date * (1 - QUOTE_SHARES) for date in np.unique(following[is_near])]
