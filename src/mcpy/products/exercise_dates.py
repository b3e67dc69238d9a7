"""Choose the exercise dates of a product under a model."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpy.base import Flags, Floats, has_random_rates
from mcpy.base.observables import compounding_factors, forwards_of, markov_rows
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import Model, has_gaussian_draws, is_lognormal, period_of, reversion_speed
from mcpy.models.capabilities import asset_variances, knot_times, loaded_rows, price_means
from mcpy.models.equity import dividends_at, dividends_until
from mcpy.products.early import EarlyExercise, weights_of
from mcpy.products.product import PathProduct

# An American's step, times its speed of reversion plus twice the larger of its rate and its yield.
# Exercise only so often loses about a quarter of this share of the price, and extrapolation wins
# nearly all of that back.
STEP = 0.012
DRIFT_STEP = STEP / 4  # the step, times the square of the drift over the volatility
LARGEST_DRIFT = 1e4  # over the volatility, so that the ratio stays finite where that is 0
REVERSION_STEP = 0.04  # the longest step, times kappa, at which extrapolation works as well
LEAST_BIAS = 2e-5  # of a price. With hardly any volatility, the best time falls between two dates.
FEWEST_DATES, FEWEST_AT_A_RIDGE, MOST_DATES = 32, 128, 384  # more trade time for less bias
MOST_DATES_BY_QUADRATURE = 8192  # which keeps no paths, and whose errors do not add up
WIDEST_GRID = 144  # the variance of ln price, beyond which a grid's prices would overflow
MOST_KNOTS = 96  # of the curves, each of which gets a date
# With nothing random, the best time is sought on so many points, and then on ever finer grids. As
# shares of the life: the precision of that time, and the distance within which it is an anchor.
SEARCH_POINTS, SEARCH_PRECISION, SAME_TIME = 257, 1e-9, 1e-7
CARRY_ROUNDING = 1e-14  # a yield over one gap that is this small counts as 0
# The dates that replace the first two steps of an American in the money, as shares of those steps.
# Near the boundary, its Greeks and its timing turn on the first days.
FIRST_DATES = np.append(np.arange(8) / 32, np.arange(2, 8) / 8)


class Schedule(NamedTuple):
    """The dates of a stopping problem: today, the exercise dates and the dividend dates."""

    times: Floats
    rights: Flags  # the dates on which the product may be exercised
    considered: Flags  # the exercise dates on which exercise could be optimal
    anchors: Floats  # the times that the product, the dividends and the curves fix
    pattern: Floats  # each time's position among the anchors: 1.5 is halfway from anchor 1 to 2
    extrapolation: float = 0.0  # the weight of (fine - coarse) in Richardson extrapolation
    residue: float = 0.0  # the share of what extrapolation adds that it still leaves as bias
    certain: bool = False  # is nothing random, so that the times include the optimal one?

    @property
    def choices(self) -> int:
        """The number of dates after today on which exercise is considered."""
        return int(self.considered[1:].sum())

    @property
    def coarse(self) -> Flags:
        flags: Flags = self.considered & (np.arange(len(self.times)) % 2 == 0)
        return flags

    @property
    def levels(self) -> list[Flags]:
        """The exercise dates of each Bermudan that is priced."""
        return [self.considered, self.coarse] if self.extrapolation else [self.considered]

    def bias(self, added: float) -> float:
        """Return roughly the share of a price that is missing, after a share has been `added`."""
        # The bias grows faster than what extrapolation adds. The constants here and in `_residue`
        # are fitted to finite differences, under reversion and far out of the money.
        return added * (self.residue + 20 * added**2) + LEAST_BIAS * bool(self.extrapolation)

    def moved(self, product: EarlyExercise, model: Model) -> "Schedule | None":
        """Return this pattern of dates for slightly different terms, or None if it does not fit."""
        anchors, rights = _anchors(product, model)
        if self.certain:
            return None
        if np.array_equal(anchors, self.anchors):
            return self
        if len(anchors) != len(self.anchors) or (period_of(model) and product._any_time):
            return None
        if not (product._any_time or np.array_equal(rights, self.rights)):
            return None
        return self._replace(times=_times(anchors, self.pattern, 0), anchors=anchors)

    def plain_product(self, product: EarlyExercise, model: Model) -> PathProduct | None:
        """Return the product with a single date that is worth the same, if there is one."""
        last = float(self.times[-1])
        comes_first = dividends_at(model, self.times)[-1] and not product._follows_dividends
        return None if self.considered[:-1].any() or comes_first else product._only_at(last)


def suits_quadrature(product: EarlyExercise, model: Model) -> bool:
    """Is the whole state one price, which is normal or lognormal from each date to the next?"""
    if not (len(markov_rows(model)) == 1 and has_gaussian_draws(model) and is_lognormal(model)):
        return False
    if weights_of(product) or len(product._dates) > 2 * MOST_DATES_BY_QUADRATURE:
        return False
    return model._signed or model._total_variance(product._dates[-1]) <= WIDEST_GRID


def schedule_of(
    product: EarlyExercise, model: Model, by_quadrature: bool | None = None,
    continuation_dominates: Callable[[EarlyExercise, Model, Floats], Flags] | None = None,
) -> Schedule:  # fmt: skip
    """Return the dates, by default for the policy that `basis="auto"` would fit.

    The NumPy reference gives its own `continuation_dominates`, so that it need not trust ours.
    """
    dominates = partial(continuation_dominates or _continuation_dominates, product, model)
    anchors, rights = _anchors(product, model)
    # A curve's forwards are flat between its knots, so what holds between those holds throughout.
    corners = np.union1d(anchors, _knots_before(model, anchors[-1]))
    between = product._any_time and not dominates(corners).all()
    if between and (model._total_variance(anchors[-1]) or period_of(model)):
        by_quadrature = suits_quadrature(product, model) if by_quadrature is None else by_quadrature
        return _at_any_time(product, model, anchors, by_quadrature)
    if between:
        anchors = _with_best_time(product, model, anchors)
        rights = np.ones(len(anchors), bool)
    considered = _considered(product, dominates(anchors), rights, dividends_at(model, anchors))
    pattern = np.arange(len(anchors), dtype=float)
    return Schedule(anchors, rights, considered, anchors, pattern, certain=between)


def _at_any_time(
    product: EarlyExercise, model: Model, anchors: Floats, by_quadrature: bool
) -> Schedule:
    """Space an American's dates evenly for its rates and reversion, with more after each anchor.

    A drift that outweighs the volatility soon carries the price clear of the boundary, so it needs
    short steps only at first.
    """
    gaps, fewest, weight = np.diff(anchors), FEWEST_DATES, 1.0
    if len(model._spots) > 1 and not (product._convex_side or weights_of(product)):
        # The payoff peaks where two prices cross, so the loss falls only as the root of the step.
        fewest, weight = FEWEST_AT_A_RIDGE, 1 / (math.sqrt(2) - 1)
    rates, drifts = _rates_and_drifts(model, anchors)
    reversion, early = reversion_speed(model) * gaps, drifts / (1 + drifts) / DRIFT_STEP
    even = (rates + reversion) / STEP
    even = np.maximum(even * MOST_DATES / max(even.sum(), MOST_DATES), reversion / REVERSION_STEP)
    even = np.maximum(even, fewest * gaps / anchors[-1] - early)
    wanted = np.maximum(even, 1) + early
    most = MOST_DATES_BY_QUADRATURE if by_quadrature else MOST_DATES
    parts = 2 * np.ceil(wanted * min(most / wanted.sum(), 1) / 2 - 1e-9).astype(np.intp).clip(1)
    shortfall = max(reversion.sum() / REVERSION_STEP / parts.sum() * wanted.sum() / even.sum(), 1)
    if period := period_of(model):  # the limit is a date at each period, and not at every instant
        periods, early = np.rint(gaps / period).astype(np.intp), 0 * early
        halved = periods.sum() >= 2 * parts.sum() and (periods >= parts).all()
        parts, weight = (parts, 1 - parts.sum() / periods.sum()) if halved else (periods, 0.0)
    spans = zip(parts.tolist(), (early / wanted).tolist(), drifts.tolist(), strict=True)
    pattern = np.hstack([*(at + _fractions(*each) for at, each in enumerate(spans)), len(gaps)])
    if not period and product._exercise_values(0, np.array([model._spots]))[0]:
        pattern = np.append(FIRST_DATES * pattern[2], pattern[2:])
    every = np.ones(len(pattern), bool)
    times, residue = _times(anchors, pattern, period), _residue(model, shortfall)
    return Schedule(times, every, every, anchors, pattern, float(weight), residue)


def _residue(model: Model, shortfall: float) -> float:
    """Return `Schedule.residue`, if reversion calls for `shortfall` times as many dates."""
    # Once steps outlast the model's memory, each halving of them adds as much as the last.
    if not reversion_speed(model):
        return 0.04
    return 0.1 * math.sqrt(shortfall) + math.log2((15 + shortfall) / 16)


def _fractions(count: int, share: float, drift: float) -> Floats:
    """Return u in [0, 1), about even in (1 - share) u + share (1 + drift) u / (1 + drift u)."""
    # Steps within a factor of two of each other get one length, because Heston's exact scheme needs
    # tables for each length.
    ranks = np.arange(count + 1) / count
    linear = 1 + drift * (share - ranks)
    smooth = 2 * ranks / (linear + np.sqrt(linear**2 + 4 * (1 - share) * drift * ranks))
    doublings = np.log2(np.diff(smooth)[::2] / smooth[1]).astype(np.intp)
    corners = 2 * np.unique(doublings, return_index=True)[1]
    fractions: Floats = np.interp(ranks[:-1], [*ranks[corners], 1], [*smooth[corners], 1])
    return fractions


def _times(anchors: Floats, pattern: Floats, period: float) -> Floats:
    times: Floats = np.interp(pattern, np.arange(len(anchors)), anchors)
    return np.where(pattern % 1 > 0, np.rint(times / period) * period, times) if period else times


def _with_best_time(product: EarlyExercise, model: Model, anchors: Floats) -> Floats:
    """Return the anchors and the optimal exercise time, by grid search. Nothing is random."""

    def value(time: float) -> float:
        payoff = product._exercise_values(time, forwards_of(model, time)[None])[0]
        return float(payoff) * model._discount(time)

    times = np.union1d(anchors, _knots_before(model, anchors[-1]))
    times = np.union1d(times, anchors[-1] * np.linspace(0, 1, SEARCH_POINTS) ** 3)
    while True:
        best = int(np.argmax([value(time) for time in times.tolist()]))
        low, time, high = times[max(best - 1, 0)], times[best], times[min(best + 1, len(times) - 1)]
        if high - low < SEARCH_PRECISION * anchors[-1]:
            break
        times = np.union1d(np.linspace(low, time, 9), np.linspace(time, high, 9))
    is_new = abs(anchors - time).min() > SAME_TIME * anchors[-1]
    return np.union1d(anchors, [time] if is_new else [])


def _anchors(product: EarlyExercise, model: Model) -> tuple[Floats, Flags]:
    """Return the anchors, and which are exercise dates. The product's own dates stay as given."""
    own = _distinct(product._dates)
    marks = [0.0, *(date for date, _ in dividends_until(model, own[-1]))]
    if product._any_time and not period_of(model):
        marks += _sharpest_knots(model, own[-1])
    others = [date for date in _distinct(marks) if abs(own - date).min() > DATE_ROUNDING * date]
    times = np.union1d(own, others)
    return times, np.isin(times, own) | product._any_time


def _distinct(dates: Sequence[float]) -> Floats:
    times: Floats = np.unique(dates)
    return times.compress(np.append(np.diff(times) > DATE_ROUNDING * times[1:], True))


def _knots_before(model: Model, last: float) -> list[float]:
    return sorted({knot for knot in knot_times(model) if knot < last})


def _sharpest_knots(model: Model, last: float) -> list[float]:
    """The best time to exercise is often just where a forward rate changes."""
    knots = _knots_before(model, last)
    if len(knots) <= MOST_KNOTS:
        return knots
    times = np.array([0, *knots, last])
    carries = np.log(np.nan_to_num(price_means(model, times)[:, :, 1], nan=1) + 1e-300)
    rates = np.diff(np.log(compounding_factors(model, times.tolist())))
    forwards = np.column_stack([rates, carries])
    # The bends are rounded, so that a Greek's parallel shift picks the same knots.
    bends = abs(np.diff(forwards / np.diff(times)[:, None], axis=0)).sum(axis=1).round(8)
    return [knots[at] for at in np.argsort(-bends, kind="stable")[:MOST_KNOTS]]


def _continuation_dominates(product: EarlyExercise, model: Model, times: Floats) -> Flags:
    """Cash dividends aside, is exercise at each gap's end worth at least that at its start?"""
    # By Jensen's inequality, it is for a call if the rate is at least 0 and the yield at most 0.
    side = product._convex_side
    # A random rate may be negative, and a second factor may give any yield.
    has_factor = any(loaded_rows(model)) or has_random_rates(model)
    if not side or len(times) < 2 or model._signed or has_factor:
        return np.zeros(len(times) - 1, bool)
    factors = compounding_factors(model, times.tolist())
    shifts, scales, powers = np.moveaxis(price_means(model, times), -1, 0)
    if shifts.any() or (powers != 1).any():  # the mean is not in proportion to the price
        return np.zeros(len(times) - 1, bool)
    discounts = factors[1:] / factors[:-1]
    carried = (side * (scales * discounts[:, None] - 1)).min(axis=1)
    dominates: Flags = (side * (1 - discounts) >= 0) & (carried >= -CARRY_ROUNDING)
    return dominates


def _considered(product: EarlyExercise, dominates: Flags, rights: Flags, cash: Floats) -> Flags:
    """Return the exercise dates, less any that is certainly worth no more than the next."""
    dominates = dominates & ((cash[:-1] == 0) | (product._convex_side < 0))
    open_gaps, indices = np.append(0, np.cumsum(~dominates)), np.flatnonzero(rights)
    considered = rights.copy()
    considered[indices[:-1]] = np.diff(open_gaps[indices]) > 0
    return considered


def drift_ratio(model: Model, time: float) -> float:
    """Return the square of the drift until this time, over the variance."""
    return float(_rates_and_drifts(model, np.array([0, time]))[1][0]) if time else 0.0


def _rates_and_drifts(model: Model, times: Floats) -> tuple[Floats, Floats]:
    """Return two measures for each gap, with which the loss from discrete exercise grows.

    They are twice the larger of the rate and the yield, and the squared drift over the variance,
    each times the gap's length.
    """
    factors, spots = compounding_factors(model, times.tolist()), np.array(model._spots)
    rates = -np.diff(np.log(factors))
    if not (model._signed or reversion_speed(model)):
        moves = np.log(price_means(model, times)[:, :, 1])
        if np.isnan(moves).any():
            moves = np.diff(np.log([forwards_of(model, time) for time in times.tolist()]), axis=0)
        rates = np.maximum(abs(rates), abs(rates[:, None] - moves).max(axis=1))
        variances = np.diff([asset_variances(model, time) for time in times.tolist()], axis=0)
        # An asset with no volatility at all does not count beside the others.
        ratios = (abs(moves) / np.sqrt(np.where(variances > 0, variances, np.inf))).max(axis=1)
        ratios = np.where(variances.any(axis=1), ratios, LARGEST_DRIFT * moves.any(axis=1))
        return 2 * rates, np.minimum(ratios, LARGEST_DRIFT) ** 2
    # Reversion ends the drift, so only today's drift counts.
    soon = min(times[1], 0.1 / (reversion_speed(model) + 1e-9))
    forwards = forwards_of(model, soon)
    move = abs(forwards - spots if model._signed else np.log(forwards / spots)).max()
    ratio = move / math.sqrt((model._total_variance(soon) + 1e-200) * soon / times[1])
    return 2 * abs(rates), min(ratio, LARGEST_DRIFT) ** 2 * (times[:-1] == 0)
