"""Choose the dates on which an early exercise is weighed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpy.dates import SAME
from mcpy.models import Model
from mcpy.models.model import Floats
from mcpy.products import Product
from mcpy.products.early import Early

Flags = NDArray[np.bool_]

# An American's step, times its pace. Exercise only so often loses about a quarter of this share of
# the price, and extrapolation wins nearly all of that back.
STEP = 0.012
FEWEST_DATES, FEWEST_AT_A_RIDGE, MOST_DATES = 32, 128, 384
MOST_KNOTS = 96  # that get a date each
# What an American in the money has for its first two steps. Near the boundary, its Greeks and its
# timing turn on the first days.
LEAD = np.append(np.arange(8) / 32, np.arange(2, 8) / 8)


class Schedule(NamedTuple):
    """The stations: today, each date on which it may be exercised, and each dividend's."""

    times: Floats
    rights: Flags  # those on which it may be exercised
    weighed: Flags  # those of them on which that could be best
    anchors: Floats  # the times that the product, the dividends and the curves fix
    parts: NDArray[np.intp]  # into which an American cuts each gap between those
    extrapolation: float = 0.0  # the weight of what the dates add to every second one of them
    lead: bool = False  # are the first two steps cut finer?

    @property
    def choices(self) -> int:
        """How many dates are weighed after today."""
        return int(self.weighed[1:].sum())

    @property
    def coarse(self) -> Flags:
        flags: Flags = self.weighed & (np.arange(len(self.times)) % 2 == 0)
        return flags

    def moved(self, product: Early, model: Model) -> "Schedule | None":
        """The same pattern of stations for slightly different terms, if it can be had."""
        anchors, rights = _anchors(product, model)
        if np.array_equal(anchors, self.anchors):
            return self
        if len(anchors) != len(self.anchors) or (model._tick and product._any_time):
            return None
        if not (product._any_time or np.array_equal(rights, self.rights)):
            return None
        return self._replace(times=_cut(anchors, self.parts, 0, self.lead), anchors=anchors)

    def plain_product(self, product: Early, model: Model) -> Product | None:
        """The product with a single date that is worth the same, if there is one."""
        last = float(self.times[-1])
        comes_first = model._cash_at(self.times)[-1] and not product._follows_dividends
        return None if self.weighed[:-1].any() or comes_first else product._only_at(last)


def schedule_of(product: Early, model: Model) -> Schedule:
    anchors, rights = _anchors(product, model)
    parts, cash = np.ones(len(anchors) - 1, np.intp), model._cash_at(anchors)
    if not product._any_time:
        return Schedule(
            anchors, rights, _weighed(product, model, anchors, rights, cash), anchors, parts
        )

    # A curve's forwards are flat between its knots, so what holds between those holds throughout.
    times = np.union1d(anchors, [knot for knot in model._knots if knot < anchors[-1]])
    if _waiting_pays(product, model, times).all():
        weighed = _weighed(product, model, anchors, rights, cash)
        return Schedule(anchors, rights, weighed, anchors, parts)

    gaps, count, weight = np.diff(anchors), _date_count(model, anchors[-1]), 1.0
    if len(model._spots) > 1 and not product._convex_side:
        # The gain peaks where two prices cross, so the loss falls only as the root of the step.
        count, weight = max(count, FEWEST_AT_A_RIDGE), 1 / (math.sqrt(2) - 1)
    wanted = np.maximum(gaps / anchors[-1] * count, _local_paces(model, anchors) / STEP)
    wanted *= min(MOST_DATES / wanted.sum(), 1)
    parts = 2 * np.ceil(wanted / 2 - 1e-9).astype(np.intp).clip(1)
    if tick := model._tick:  # the limit is a date at each tick, and not at every instant
        ticks = np.rint(gaps / tick).astype(np.intp)
        halved = ticks.sum() >= 2 * count and (ticks >= parts).all()
        parts, weight = (parts, 1 - parts.sum() / ticks.sum()) if halved else (ticks, 0.0)
    lead = not tick and bool(product._gains(0, np.array([model._spots]))[0])
    times = _cut(anchors, parts, tick, lead)
    every = np.ones(len(times), bool)
    return Schedule(times, every, every, anchors, parts, float(weight), lead)


def _anchors(product: Early, model: Model) -> tuple[Floats, Flags]:
    """Their times, and on which of them it may be exercised. The product's own stay as given."""
    own = np.unique(product._dates)
    own = own[np.append(np.diff(own) > SAME * own[1:], True)]
    marks = [0.0, *(date for date, _ in model._drops(own[-1]))]
    if product._any_time and not model._tick:
        marks += _sharpest_knots(model, own[-1])
    others = np.unique(marks)
    others = others[np.append(np.diff(others) > SAME * others[1:], True)]
    times = np.union1d(own, [date for date in others if abs(own - date).min() > SAME * date])
    return times, np.isin(times, own) | product._any_time


def _sharpest_knots(model: Model, last: float) -> list[float]:
    """The best time to exercise is often just where a forward rate changes."""
    knots = sorted({knot for knot in model._knots if knot < last})
    if len(knots) <= MOST_KNOTS:
        return knots
    times = np.array([0, *knots, last])
    carries = np.log(model._price_means(times)[:, :, 1] + 1e-300)
    forwards = np.column_stack([np.diff(np.log(model._growths(times.tolist()))), carries])
    # Rounded, so that a Greek's parallel shift picks the same ones
    bends = abs(np.diff(forwards / np.diff(times)[:, None], axis=0)).sum(axis=1).round(8)
    return [knots[at] for at in np.argsort(-bends, kind="stable")[:MOST_KNOTS]]


def _cut(anchors: Floats, parts: NDArray[np.intp], tick: float, lead: bool) -> Floats:
    places = np.append(0, np.cumsum(parts))
    times: Floats = np.interp(np.arange(places[-1] + 1), places, anchors)
    if tick:
        times = np.rint(times / tick) * tick
        times[places] = anchors
    return np.append(LEAD * times[2], times[2:]) if lead else times


def _waiting_pays(product: Early, model: Model, times: Floats) -> Flags:
    """For each gap, is exercise at its end worth at least that at its start, cash dividends aside?

    By Jensen's inequality, so it is for a call if the rate is at least 0 and the yield at most 0.
    """
    side = product._convex_side
    if not side or len(times) < 2 or model._signed or model._reversion:
        return np.zeros(len(times) - 1, bool)
    growths = model._growths(times.tolist())
    discounts, scales = growths[1:] / growths[:-1], model._price_means(times)[:, :, 1]
    carried = (side * (scales * discounts[:, None] - 1)).min(axis=1)
    pays: Flags = (side * (1 - discounts) >= 0) & (carried >= -1e-14)
    return pays


def _weighed(product: Early, model: Model, times: Floats, rights: Flags, cash: Floats) -> Flags:
    """The rights, less those that are surely worth no more than the next."""
    pays = _waiting_pays(product, model, times) & ((cash[:-1] == 0) | (product._convex_side < 0))
    doubts, places = np.append(0, np.cumsum(~pays)), np.flatnonzero(rights)
    weighed = rights.copy()
    weighed[places[:-1]] = np.diff(doubts[places]) > 0
    return weighed


def _date_count(model: Model, time: float) -> float:
    """A put's loss from waiting grows with the rate, and with the drift over the volatility."""
    spots, forwards = np.array(model._spots), model._forwards(time)
    move = abs(forwards - spots if model._signed else np.log(forwards / spots)).max()
    drift = min(move / math.sqrt(model._total_variance(time) + 1e-200), 100) ** 2
    pace = 2 * abs(math.log(model._discount(time))) + 4 * drift + model._reversion * time
    return min(max(pace / STEP, FEWEST_DATES), MOST_DATES)


def _local_paces(model: Model, times: Floats) -> Floats:
    """The same for each gap, where curves can put it all in a few. It leaves out any reversion."""
    growths = model._growths(times.tolist())
    paces: Floats = 2 * abs(np.diff(np.log(growths)))
    if model._signed or model._reversion:
        return paces
    moves = abs(np.log(model._price_means(times)[:, :, 1])).max(axis=1)
    variances = np.diff([model._total_variance(time) for time in times.tolist()]).clip(1e-200)
    paces += 4 * np.minimum(moves / np.sqrt(variances), 100) ** 2
    return paces
