"""What the fits of Merton and Marlim share: starting points, and tests of the fitted jumps."""

from collections.abc import Iterator

import numpy as np

from mcpy.base import Floats, warn
from mcpy.fitting.history import History
from mcpy.fitting.profile import Z_95
from mcpy.fitting.shocks import LEAST_VOL_SHARE, Dispersion

MOST_JUMPS = 1.0  # expected in a period. More would only imitate a diffusion.
FEW_JUMPS = 10  # in a history. With fewer, the asymptotic standard errors cannot be trusted.
OUTLIER_SCORES = 1.8, 3, 5, np.inf  # beyond each in turn, a shock is guessed to be a jump
LIMIT_MARGIN = 0.01  # an estimate within this share of a limit of the search is at that limit
# The log-likelihood that jumps must add. Normal returns gain so much in under 1 history in 100.
LEAST_GAIN = {"Merton": 6.0, "Marlim": 8.0}


def outliers(dispersion: Dispersion, lengths: Floats) -> Iterator[Floats]:
    """Yield guesses at which shocks are the jumps: many, some, few, and the largest alone."""
    sizes, counts = dispersion.scores * dispersion.robust * np.sqrt(lengths), set()
    order = np.argsort(-abs(dispersion.scores))
    for limit in OUTLIER_SCORES:
        if (count := max(int((abs(dispersion.scores) > limit).sum()), 1)) not in counts:
            counts.add(count)
            yield sizes[order[:count]]


def jumps_are_evident(name: str, gain: float) -> bool:
    """Say whether jumps add enough to the log-likelihood to be kept, and warn if they do not."""
    if gain < (needed := LEAST_GAIN[name]):
        warn(
            f"these prices show no clear jumps, so {name} is fitted with a jump_rate of 0: jumps "
            f"would add {max(gain, 0):.1f} to the log-likelihood, and {needed:g} is needed"
        )
    return gain >= needed


def jump_warning(
    name: str, vol: float, jump_rate: float, rate_error: float, history: History, robust_vol: float
) -> str:
    """Return any reason to distrust jumps that are evident. Each cause also makes a ridge."""
    most_jumps = (1 - LIMIT_MARGIN) * MOST_JUMPS
    least_vol = (1 + LIMIT_MARGIN) * LEAST_VOL_SHARE * robust_vol
    if jump_rate * history.period > most_jumps or vol < least_vol:
        return (
            f"these prices cannot tell {name}'s jumps from its diffusion, so the fit stops at a "
            "limit. Many unchanged prices, or a volatility that varies, can cause that."
        )
    if (count := jump_rate * history.lengths.sum()) < FEW_JUMPS:
        return (
            f"these prices hold only about {max(count, 1):.0f} of {name}'s jumps, so the errors of "
            "the jumps' fields may be far too small"
        )
    if (jump_rate + Z_95 * rate_error) * history.period > most_jumps:
        return (
            f"these prices cannot tell how often {name} jumps: a ridge in the likelihood runs to "
            "the search's limit of one jump a period, so even the widened errors may be too small"
        )
    return ""
