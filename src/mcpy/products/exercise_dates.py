"""Choose the dates on which an early exercise is weighed."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpy.base.arrays import Flags, Floats
from mcpy.base.observables import compounding_factors, forwards_of
from mcpy.market.dates import SAME
from mcpy.models import Model
from mcpy.models.capabilities import (
    GaussianDraws,
    asset_variances,
    is_lognormal,
    knot_times,
    period_of,
    price_means,
)
from mcpy.models.equity import dividends_at, dividends_until
from mcpy.models.reversion import reversion_speed
from mcpy.products.early import EarlyExercise
from mcpy.products.product import PathProduct

# An American's step, times its pace. Exercise only so often loses about a quarter of this share of
# the price, and extrapolation wins nearly all of that back.
STEP = 0.012
DRIFT_STEP = STEP / 4  # the same for the square of the drift over the volatility
REVERSION_STEP = 0.04  # the longest step, times kappa, at which extrapolation works as well
LEAST_BIAS = 2e-5  # of a price. With hardly any volatility, the best time falls between two dates.
FEWEST_DATES, FEWEST_AT_A_RIDGE, MOST_DATES = 32, 128, 384
MOST_DATES_BY_QUADRATURE = 8192  # which keeps no paths, and whose errors do not add up
WIDEST_GRID = 144  # the variance of ln price, beyond which a grid's prices would overflow
MOST_KNOTS = 96  # that get a date each
# What an American in the money has for its first two steps. Near the boundary, its Greeks and its
# timing turn on the first days.
LEAD = np.append(np.arange(8) / 32, np.arange(2, 8) / 8)


class Schedule(NamedTuple):
    """Today, each date on which it may be exercised, and each dividend's."""

    times: Floats
    rights: Flags  # those on which it may be exercised
    considered: Flags  # those of them on which that could be best
    anchors: Floats  # the times that the product, the dividends and the curves fix
    pattern: Floats  # the place of each time among those: 1.5 is halfway from anchor 1 to anchor 2
    extrapolation: float = 0.0  # the weight of what the dates add to every second one of them
    residue: float = 0.0  # the share of what extrapolation adds that it still leaves as bias
    certain: bool = False  # is nothing random, so that it holds just the best time for these terms?

    @property
    def choices(self) -> int:
        """How many dates are weighed after today."""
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
        """Roughly the share of a price that is still missing once extrapolation has `added` one.

        That grows faster than what is added. The constants here and in `_residue` are fitted to
        finite differences, under reversion and far out of the money.
        """
        return added * (self.residue + 20 * added**2) + LEAST_BIAS * bool(self.extrapolation)

    def moved(self, product: EarlyExercise, model: Model) -> "Schedule | None":
        """The same pattern of dates for slightly different terms, if it can be had."""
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
        """The product with a single date that is worth the same, if there is one."""
        last = float(self.times[-1])
        comes_first = dividends_at(model, self.times)[-1] and not product._follows_dividends
        return None if self.considered[:-1].any() or comes_first else product._only_at(last)


def suits_quadrature(product: EarlyExercise, model: Model) -> bool:
    """Is the whole state one price, which is normal or lognormal from each date to the next?"""
    if not (len(model._spots) == 1 and isinstance(model, GaussianDraws) and is_lognormal(model)):
        return False
    if len(product._dates) > 2 * MOST_DATES_BY_QUADRATURE:
        return False
    return model._signed or model._total_variance(product._dates[-1]) <= WIDEST_GRID


def schedule_of(
    product: EarlyExercise,
    model: Model,
    by_quadrature: bool | None = None,
    waiting_pays: Callable[[EarlyExercise, Model, Floats], Flags] | None = None,
) -> Schedule:
    """Return the dates, by default for the policy that `basis="auto"` would fit.

    `waiting_pays` replaces `_waiting_pays`, so that the NumPy reference need not trust it.
    """
    pays_on = partial(waiting_pays or _waiting_pays, product, model)
    anchors, rights = _anchors(product, model)
    # A curve's forwards are flat between its knots, so what holds between those holds throughout.
    knots = [knot for knot in knot_times(model) if knot < anchors[-1]]
    between = product._any_time and not pays_on(np.union1d(anchors, knots)).all()
    if between and (model._total_variance(anchors[-1]) or period_of(model)):
        by_quadrature = suits_quadrature(product, model) if by_quadrature is None else by_quadrature
        return _at_any_time(product, model, anchors, by_quadrature)
    if between:
        anchors = _with_best_time(product, model, anchors)
        rights = np.ones(len(anchors), bool)
    considered = _considered(product, pays_on(anchors), rights, dividends_at(model, anchors))
    pattern = np.arange(len(anchors), dtype=float)
    return Schedule(anchors, rights, considered, anchors, pattern, certain=between)


def _at_any_time(
    product: EarlyExercise, model: Model, anchors: Floats, by_quadrature: bool
) -> Schedule:
    """An American's dates: even ones for its rates and its reversion, and more after each anchor.

    A drift that outweighs the volatility soon carries the price clear of the boundary, so it needs
    short steps only at first.
    """
    gaps, fewest, weight = np.diff(anchors), FEWEST_DATES, 1.0
    if len(model._spots) > 1 and not product._convex_side:
        # The gain peaks where two prices cross, so the loss falls only as the root of the step.
        fewest, weight = FEWEST_AT_A_RIDGE, 1 / (math.sqrt(2) - 1)
    rates, drifts = _paces(model, anchors)
    reversion, early = reversion_speed(model) * gaps, drifts / (1 + drifts) / DRIFT_STEP
    even = (rates + reversion) / STEP
    even = np.maximum(even * MOST_DATES / max(even.sum(), MOST_DATES), reversion / REVERSION_STEP)
    even = np.maximum(even, fewest * gaps / anchors[-1] - early)
    wanted = np.maximum(even, 1) + early
    most = MOST_DATES_BY_QUADRATURE if by_quadrature else MOST_DATES
    parts = 2 * np.ceil(wanted * min(most / wanted.sum(), 1) / 2 - 1e-9).astype(np.intp).clip(1)
    shortfall = max(reversion.sum() / REVERSION_STEP / parts.sum() * wanted.sum() / even.sum(), 1)
    if tick := period_of(model):  # the limit is a date at each tick, and not at every instant
        ticks, early = np.rint(gaps / tick).astype(np.intp), 0 * early
        halved = ticks.sum() >= 2 * parts.sum() and (ticks >= parts).all()
        parts, weight = (parts, 1 - parts.sum() / ticks.sum()) if halved else (ticks, 0.0)
    spans = zip(parts.tolist(), (early / wanted).tolist(), drifts.tolist(), strict=True)
    pattern = np.hstack([*(at + _places(*each) for at, each in enumerate(spans)), len(gaps)])
    if not tick and product._exercise_values(0, np.array([model._spots]))[0]:
        pattern = np.append(LEAD * pattern[2], pattern[2:])
    every = np.ones(len(pattern), bool)
    times = _times(anchors, pattern, tick)
    return Schedule(
        times, every, every, anchors, pattern, float(weight), _residue(model, shortfall)
    )


def _residue(model: Model, shortfall: float) -> float:
    """The `shortfall` is how many times as many dates the model's reversion calls for.

    Once steps outlast the model's memory, each halving of them adds as much as the last.
    """
    if not reversion_speed(model):
        return 0.04
    return 0.1 * math.sqrt(shortfall) + math.log2((15 + shortfall) / 16)


def _places(count: int, share: float, pace: float) -> Floats:
    """Places u from 0 towards 1, roughly even in (1 - share) u + share (1 + pace) u / (1 + pace u).

    Steps within a factor of two of each other get one length, because Heston's exact scheme needs
    tables for each length.
    """
    ranks = np.arange(count + 1) / count
    linear = 1 + pace * (share - ranks)
    smooth = 2 * ranks / (linear + np.sqrt(linear**2 + 4 * (1 - share) * pace * ranks))
    doublings = np.log2(np.diff(smooth)[::2] / smooth[1]).astype(np.intp)
    corners = 2 * np.unique(doublings, return_index=True)[1]
    places: Floats = np.interp(ranks[:-1], [*ranks[corners], 1], [*smooth[corners], 1])
    return places


def _times(anchors: Floats, pattern: Floats, tick: float) -> Floats:
    times: Floats = np.interp(pattern, np.arange(len(anchors)), anchors)
    return np.where(pattern % 1 > 0, np.rint(times / tick) * tick, times) if tick else times


def _with_best_time(product: EarlyExercise, model: Model, anchors: Floats) -> Floats:
    """The anchors and the best time to exercise, where nothing is random."""

    def value(time: float) -> float:
        gain = product._exercise_values(time, forwards_of(model, time)[None])[0]
        return float(gain) * model._discount(time)

    times = np.union1d(anchors, [knot for knot in knot_times(model) if knot < anchors[-1]])
    times = np.union1d(times, anchors[-1] * np.linspace(0, 1, 257) ** 3)
    while True:
        best = int(np.argmax([value(time) for time in times.tolist()]))
        low, time, high = times[max(best - 1, 0)], times[best], times[min(best + 1, len(times) - 1)]
        if high - low < 1e-9 * anchors[-1]:
            break
        times = np.union1d(np.linspace(low, time, 9), np.linspace(time, high, 9))
    return np.union1d(anchors, [time] if abs(anchors - time).min() > 1e-7 * anchors[-1] else [])


def _anchors(product: EarlyExercise, model: Model) -> tuple[Floats, Flags]:
    """Their times, and on which of them it may be exercised. The product's own stay as given."""
    own = np.unique(product._dates)
    own = own[np.append(np.diff(own) > SAME * own[1:], True)]
    marks = [0.0, *(date for date, _ in dividends_until(model, own[-1]))]
    if product._any_time and not period_of(model):
        marks += _sharpest_knots(model, own[-1])
    others = np.unique(marks)
    others = others[np.append(np.diff(others) > SAME * others[1:], True)]
    times = np.union1d(own, [date for date in others if abs(own - date).min() > SAME * date])
    return times, np.isin(times, own) | product._any_time


def _sharpest_knots(model: Model, last: float) -> list[float]:
    """The best time to exercise is often just where a forward rate changes."""
    knots = sorted({knot for knot in knot_times(model) if knot < last})
    if len(knots) <= MOST_KNOTS:
        return knots
    times = np.array([0, *knots, last])
    carries = np.log(price_means(model, times)[:, :, 1] + 1e-300)
    forwards = np.column_stack(
        [np.diff(np.log(compounding_factors(model, times.tolist()))), carries]
    )
    # Rounded, so that a Greek's parallel shift picks the same ones
    bends = abs(np.diff(forwards / np.diff(times)[:, None], axis=0)).sum(axis=1).round(8)
    return [knots[at] for at in np.argsort(-bends, kind="stable")[:MOST_KNOTS]]


def _waiting_pays(product: EarlyExercise, model: Model, times: Floats) -> Flags:
    """For each gap, is exercise at its end worth at least that at its start, cash dividends aside?

    By Jensen's inequality, so it is for a call if the rate is at least 0 and the yield at most 0.
    """
    side = product._convex_side
    if not side or len(times) < 2 or model._signed or reversion_speed(model):
        return np.zeros(len(times) - 1, bool)
    growths = compounding_factors(model, times.tolist())
    discounts, scales = growths[1:] / growths[:-1], price_means(model, times)[:, :, 1]
    carried = (side * (scales * discounts[:, None] - 1)).min(axis=1)
    pays: Flags = (side * (1 - discounts) >= 0) & (carried >= -1e-14)
    return pays


def _considered(product: EarlyExercise, pays: Flags, rights: Flags, cash: Floats) -> Flags:
    """The rights, less those that are surely worth no more than the next."""
    pays = pays & ((cash[:-1] == 0) | (product._convex_side < 0))
    doubts, places = np.append(0, np.cumsum(~pays)), np.flatnonzero(rights)
    considered = rights.copy()
    considered[places[:-1]] = np.diff(doubts[places]) > 0
    return considered


def drift_pace(model: Model, time: float) -> float:
    """The square of the drift until this time, over the variance."""
    return float(_paces(model, np.array([0, time]))[1][0]) if time else 0.0


def _paces(model: Model, times: Floats) -> tuple[Floats, Floats]:
    """For each gap, twice the larger of the rate and the yield, and the squared drift over the
    variance, each times the gap's length. The loss from waiting grows with both."""
    growths, spots = compounding_factors(model, times.tolist()), np.array(model._spots)
    rates = -np.diff(np.log(growths))
    if not (model._signed or reversion_speed(model)):
        moves = np.log(price_means(model, times)[:, :, 1])
        rates = np.maximum(abs(rates), abs(rates[:, None] - moves).max(axis=1))
        variances = np.diff([asset_variances(model, time) for time in times.tolist()], axis=0)
        # An asset with no volatility at all sets no pace beside the others.
        ratios = (abs(moves) / np.sqrt(np.where(variances > 0, variances, np.inf))).max(axis=1)
        ratios = np.where(variances.any(axis=1), ratios, 1e4 * moves.any(axis=1))
        return 2 * rates, np.minimum(ratios, 1e4) ** 2
    # Reversion ends the drift, so only today's counts.
    soon = min(times[1], 0.1 / (reversion_speed(model) + 1e-9))
    forwards = forwards_of(model, soon)
    move = abs(forwards - spots if model._signed else np.log(forwards / spots)).max()
    ratio = move / math.sqrt((model._total_variance(soon) + 1e-200) * soon / times[1])
    return 2 * abs(rates), min(ratio, 1e4) ** 2 * (times[:-1] == 0)
