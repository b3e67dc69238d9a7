"""Tabulate a distribution's quantiles over the standard normal, so that the core can draw it."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from mcpy.base import Floats
from mcpy.tracing.errors import ContractError

SCORES = np.arange(-82, 83) / 10  # the first knots, which reach as far as a drawn normal can
# A piece is halved until its error, times its probability, is under this share of the spread.
TOLERANCE, MOST_HALVINGS, MOST_PIECES = 1e-11, 36, 2**16
SHARES = np.linspace(0, 1, 5)[:, None]  # of a piece, at which it is fitted and tested


def quantiles(distribution: Any, scores: Floats) -> Floats:  # noqa: ANN401
    """Return the quantiles at normal scores. Each tail comes from its own side, for its digits."""
    is_frozen = hasattr(distribution, "ppf")
    lower = distribution.ppf if is_frozen else distribution.icdf
    upper = getattr(distribution, "isf" if is_frozen else "iccdf", lambda p: lower(1 - p))
    result, is_low = np.empty(scores.shape), scores < 0
    with np.errstate(all="ignore"):
        if np.ndim(median := lower(0.5)) or not np.isfinite(median):
            raise ContractError(f"distribution must be of one number, got a median of {median}")
        result[is_low], result[~is_low] = lower(ndtr(scores[is_low])), upper(ndtr(-scores[~is_low]))
    return result


def quantile_table(distribution: Any) -> Floats:  # noqa: ANN401
    """Return the rows of the core's `Piece`: quadratics or, for a discrete distribution, steps."""
    first = quantiles(distribution, SCORES)
    scores, first = SCORES[np.isfinite(first)], first[np.isfinite(first)]
    is_discrete = hasattr(distribution, "pmf") and distribution.pmf(np.median(first)) > 0
    allowed = TOLERANCE * np.ptp(first[abs(scores) <= 4])
    starts, widths, pieces = scores[:-1], np.diff(scores), [[[scores[-1], first[-1], 0, 0]]]
    for halvings in range(MOST_HALVINGS + 1):
        y = quantiles(distribution, starts + SHARES * widths).clip(first[0], first[-1])
        rise = y[4] - y[0]
        bend = np.clip(2 * (y[0] + y[4] - 2 * y[2]), -rise, rise)  # the clip keeps it monotonic
        value, slope = y[0], rise - bend
        if is_discrete:
            value, slope, bend = y[2], 0 * slope, 0 * bend
        errors = abs(value + SHARES * (slope + SHARES * bend) - y).max(axis=0)
        rough = errors * (ndtr(starts + widths) - ndtr(starts)) > allowed
        rough &= halvings < MOST_HALVINGS and sum(map(len, pieces)) + len(starts) < MOST_PIECES
        pieces.append(np.column_stack([starts, value, slope / widths, bend / widths**2])[~rough])
        if not rough.any():
            break
        widths = np.tile(widths[rough] / 2, 2)
        starts = np.append(starts[rough], starts[rough] + widths[: rough.sum()])
    table = np.vstack(pieces)
    table = table[np.argsort(table[:, 0])]
    # A step that goes on from the one before needs no row.
    repeats = (np.diff(table[:, 1]) == 0) & ~table[1:, 2:].any(axis=1) & ~table[:-1, 2:].any(axis=1)
    return table.compress(np.append(True, ~repeats), axis=0)
