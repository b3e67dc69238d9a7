"""What the fits of Merton and Marlim share: where to start, and whether to believe the jumps."""

from collections.abc import Iterator

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.base.warnings import warn
from mcpy.fitting.history import History
from mcpy.fitting.profile import SCORE
from mcpy.fitting.shocks import QUIETEST, Moves

MOST_JUMPS = 1.0  # expected in a period. More would only imitate a diffusion.
FEW_JUMPS = 10
# The log-likelihood that jumps must add. Normal returns gain so much in under 1 history in 100.
EVIDENCE = {"Merton": 6.0, "Marlim": 8.0}


def outliers(moves: Moves, lengths: Floats) -> Iterator[Floats]:
    """Guesses at which moves are the jumps: many, some, few, and the largest alone."""
    sizes, counts = moves.scores * moves.usual * np.sqrt(lengths), set()
    order = np.argsort(-abs(moves.scores))
    for limit in (1.8, 3, 5, np.inf):
        if (count := max(int((abs(moves.scores) > limit).sum()), 1)) not in counts:
            counts.add(count)
            yield sizes[order[:count]]


def jumps_are_evident(name: str, gain: float) -> bool:
    """Judge a peak, given what it adds to the log-likelihood, and warn if it adds too little."""
    if gain < EVIDENCE[name]:
        warn(
            f"these prices show no clear jumps, so {name} is fitted with a jump_rate of 0: jumps "
            f"would add {max(gain, 0):.1f} to the log-likelihood, and {EVIDENCE[name]:g} is needed"
        )
    return gain >= EVIDENCE[name]


def jump_warning(
    name: str, vol: float, jump_rate: float, rate_error: float, history: History, moves: Moves
) -> str:
    """Why evident jumps are still in doubt, if they are. Each cause also makes a ridge."""
    if jump_rate * history.period > 0.99 * MOST_JUMPS or vol < 1.01 * QUIETEST * moves.usual:
        return (
            f"these prices cannot tell {name}'s jumps from its diffusion, so the fit stops at a "
            "limit. Many unchanged prices, or a volatility that varies, can cause that."
        )
    if (count := jump_rate * history.lengths.sum()) < FEW_JUMPS:
        return (
            f"these prices hold only about {max(count, 1):.0f} of {name}'s jumps, so the errors of "
            "the jumps' fields may be far too small"
        )
    if (jump_rate + SCORE * rate_error) * history.period > 0.99 * MOST_JUMPS:
        return (
            f"these prices cannot tell how often {name} jumps: a ridge in the likelihood runs to "
            "the search's limit of one jump a period, so even the widened errors may be too small"
        )
    return ""
