"""Choose the ramp that stands for each comparison, from a pilot run of the gaps between its sides.

A path has no derivative at a jump of its payoff, so each comparison becomes a smooth ramp in its
gap. That leaves a bias of the order of the square of the ramp's width. So every derivative is taken
with narrow ramps and with wide ones, and the two results both cancel that bias and measure it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mcpy.adjoints.obstacles import NoAdjointError
from mcpy.base import Flags, Floats, Indices

# A narrow ramp is WIDTH x paths^-ORDER standard deviations wide, as in the estimation of a density.
WIDTH, ORDER = 3.3, 1 / 5
# It is also within INNOVATIONS x paths^-ORDER of the standard deviation that is left to its gap,
# given that of another date. So many comparisons before it are searched for that date.
INNOVATIONS, NEIGHBOURS = 10, 4
FOURTH_ORDER = 4e-3  # times the fourth power of that width: the bias that two widths cannot see
WIDER = 2  # the width of a wide ramp over that of a narrow one
FURTHEST_SCORE, SCORE_STEP = 2.2, 0.5  # where and over what range a gap's local scale is measured
FREE_SKEW, LEAST_EVENNESS = 1.5, 0.05  # the ratio of its two sides that is ignored, and a floor
FEWEST_VALUES = 24  # from which a scale can be measured
OUT_OF_REACH = 1e30  # a gap so large stands for a level that is never met
WINSORISED = 0.02, 0.98  # the quantiles to which gaps are clipped before they are correlated
LATTICE_ROUNDING = 1e-6  # of a spacing


class Ramps(NamedTuple):
    """The gaps at which each ramp starts and ends: rows for the narrow ones, and for the wide."""

    narrow: Floats
    wide: Floats
    is_fixed: Flags  # does it span two neighbouring values of a count?

    def numbers(self, is_wide: bool, narrowing: float) -> Floats:
        """Return the two numbers of each RAMP instruction in turn."""
        ends = (self.wide if is_wide else self.narrow) / np.where(self.is_fixed, 1, narrowing)
        slopes = 1 / (ends[1] - ends[0])
        return np.column_stack([slopes, -ends[0] * slopes]).ravel()


def choose_ramps(
    gaps: Floats, is_strict: Flags, is_discrete: Flags, is_repeated: Flags, steps: Indices,
    paths: int,
) -> tuple[Flags, Ramps]:  # fmt: skip
    """Return which comparisons need a ramp, and their ramps. `gaps` are comparisons x pilot paths.

    A comparison holds if its gap is above 0, and also at 0 unless it is strict. A discrete gap
    depends on the prices only through other comparisons.
    """
    ordered = np.sort(gaps)  # which puts NaN last
    is_like_last = np.pad(ordered[:, 1:] == ordered[:, :-1], [(0, 0), (1, 0)])
    is_atom = is_like_last | np.roll(is_like_last, -1, axis=1)
    is_usable = abs(ordered) < OUT_OF_REACH
    is_needed = np.asarray(is_usable.any(axis=1))
    scales = _local_scales(np.where(is_usable & ~is_atom, ordered, np.nan))
    if (is_unknown := np.isnan(scales) & is_needed & ~is_discrete).any():
        if np.isnan(scales[~is_discrete]).all():
            raise NoAdjointError("the payoff jumps where too few paths go for it to be smoothed")
        scales[is_unknown] = np.nanmedian(scales[~is_discrete])
    shrinking = paths**-ORDER
    innovations = _innovations(gaps, steps) * min(INNOVATIONS * shrinking, 1)
    widths = scales * np.minimum(WIDTH * shrinking, innovations)
    # A ramp must keep clear of any value that many paths share. If that value is 0, the ramp lies
    # on one side. Its bias is then of first order, as a repeated comparison's is. So its wide form
    # is WIDER^2 times its narrow one, and the same extrapolation cancels that bias.
    nearest = np.where(is_atom & (ordered != 0), abs(ordered), np.inf).min(axis=1)
    widths, is_tied = np.minimum(widths, nearest / WIDER), (ordered == 0).any(axis=1)
    wide = WIDER * widths * np.where(is_tied, [is_strict - 1, is_strict], [[-0.5], [0.5]])
    narrow = wide / np.where(is_tied | is_repeated, WIDER**2, WIDER)
    is_fixed = np.zeros(len(gaps), bool)
    for at in np.flatnonzero(is_discrete & is_needed):
        ends, is_fixed[at] = _between_values(np.unique(ordered[at, is_usable[at]]), is_strict[at])
        wide[:, at], narrow[:, at] = ends, ends / (1 if is_fixed[at] else WIDER)
    return is_needed, Ramps(narrow[:, is_needed], wide[:, is_needed], is_fixed[is_needed])


def hidden_bias(paths: int, narrowing: float) -> float:
    """Return the relative bias of fourth order, which shows where that of second order is 0."""
    return float(FOURTH_ORDER * (WIDTH * paths**-ORDER / narrowing) ** 4)


def _local_scales(values: Floats) -> Floats:
    """Return each row's change for one standard deviation, near 0. NaN stands for no value."""
    values, counts = np.sort(values), np.isfinite(values).sum(axis=1)
    scores = ndtri(((values < 0).sum(axis=1) + 0.5) / (counts + 1))
    furthest = np.clip(-ndtri(3 / np.maximum(counts, 6)) - SCORE_STEP, 0, FURTHEST_SCORE)
    scores = np.clip(scores, -furthest, furthest)[:, None] + [-SCORE_STEP, 0, SCORE_STEP]
    places = (ndtr(scores) * np.maximum(counts - 1, 0)[:, None]).round().astype(int)
    shorter, longer = np.sort(np.diff(np.take_along_axis(values, places, axis=1))).T
    # A skewed gap, such as a very volatile price's, is even only over a shorter range.
    evenness = np.clip(FREE_SKEW * shorter / (longer + 1e-300), LEAST_EVENNESS, 1) ** 1.5
    scales = evenness * (shorter + longer) / (2 * SCORE_STEP)
    return np.where(counts >= FEWEST_VALUES, scales, np.nan)


def _innovations(gaps: Floats, steps: Indices) -> Floats:
    """Return the share of each gap's standard deviation that a near date's gap leaves unknown."""
    bounded = np.nan_to_num(gaps).clip(-OUT_OF_REACH, OUT_OF_REACH)
    bounded = bounded.clip(*np.quantile(bounded, WINSORISED, axis=1, keepdims=True))
    bounded -= bounded.mean(axis=1, keepdims=True)
    bounded /= np.sqrt((bounded**2).sum(axis=1, keepdims=True)) + 1e-300
    shares = np.ones(len(gaps))
    for lag in range(1, NEIGHBOURS + 1):
        corr = (bounded[lag:] * bounded[:-lag]).sum(axis=1) * (steps[lag:] != steps[:-lag])
        # A gap that is carried unchanged from one date to the next is no new comparison.
        left = np.sqrt(np.where(corr**2 < 1 - 1e-9, 1 - corr**2, 1))
        shares[lag:] = np.minimum(shares[lag:], left)
        shares[:-lag] = np.minimum(shares[:-lag], left)
    return shares


def _between_values(values: Floats, is_strict: bool) -> tuple[Floats, bool]:
    """Return the nearest values on each side of a comparison, and whether they lie on a lattice.

    A count changes by one as another comparison passes through its ramp, and this ramp spans that.
    """
    steps = np.diff(values)
    steps = steps[steps > LATTICE_ROUNDING * np.ptp(values)]
    spacing = float(steps.min()) if steps.size else min(abs(float(values[0])) or 1, 1)
    multiples = (values - values[0]) / spacing
    errors = abs(multiples - multiples.round())
    is_lattice = bool((errors < LATTICE_ROUNDING * (1 + multiples)).all())
    if is_lattice:
        first = values[abs(values).argmin()]
        values = first + spacing * (np.arange(-2, 3) - np.round(first / spacing))
        values[abs(values) < LATTICE_ROUNDING * spacing] = first * (abs(first) < spacing / 2)
    holds = values > 0 if is_strict else values >= 0
    low = values[~holds].max() if not holds.all() else min(values[0], 0) - spacing
    high = values[holds].min() if holds.any() else max(values[-1], 0) + spacing
    return np.array([low, high]), is_lattice
