"""Continuous monitoring written out step by step, as nodes that the reverse pass can follow.

The formulas are those of mccore/program/bridges.pxd. Each probability is written so that it reaches
1 continuously as a price reaches its level, and so needs no smoothing.
"""

import math
from functools import reduce
from typing import NamedTuple, cast

from mccore.adjoint import Reading
from mccore.program.graph import Op
from mcpy.adjoints.observations import Observer
from mcpy.adjoints.obstacles import NoAdjointError
from mcpy.models import dividends_until
from mcpy.models.capabilities import BrownianBridge, has_exact_bridge, member_of, signs_of
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.graph import ABSENT
from mcpy.tracing.values import Value, lift

LOWEST = -700.0  # the height of a price of 0
LARGEST_RATIO = 1e100  # of a level to today's price, so that its height is finite
LEAST_SHARE = 0.1  # of a bridge's variance, that its slope's correction may leave
NARROWEST = 0.12  # variances in the square of a corridor's width, under which no path survives
# The series of images needs a term for each time that the width goes into so many standard
# deviations, and none if the width is over WIDE of them.
REACH, WIDE, MOST_IMAGES = 4.3, 9, 12
# A corridor of random width gets as many terms as keep their number over all steps within this.
ALL_IMAGES, FEWEST_IMAGES = 600, 3
VOLATILE = 10  # the multiple of its mean that a random variance is taken to reach


class Bridge(NamedTuple):
    """One asset's step, in heights. It ends before any dividend, which takes it to `after`."""

    start: Value
    end: Value
    after: Value
    variance: Value
    slope: Value | None


class Window(NamedTuple):
    asset: int
    first: int  # the steps taken when it opens
    below: Value | None = None  # the heights of any barriers
    above: Value | None = None
    width: float = math.nan  # between them, if it is not random


def greater(a: Value, b: Value | float) -> Value:
    return cast(Value, a.maximum(lift(a.graph, b)))


def lesser(a: Value, b: Value | float) -> Value:
    return cast(Value, a.minimum(lift(a.graph, b)))


def either(a: Value, b: Value) -> Value:
    """Return the probability of either of two independent events."""
    date = max(a.date, b.date)
    return Value(a.graph, a.graph.add((int(Op.OR), a.node, b.node, ABSENT, 0, date)), date)


class Windows:
    """Builds the nodes of continuous monitoring. Windows on one asset share their bridges."""

    def __init__(self, observer: Observer, compilation: Compilation) -> None:
        self.observer, self.model = observer, cast(BrownianBridge, observer.simulation.model)
        model, lengths = self.model, observer.simulation.grid.lengths
        self.signs, self.assets = signs_of(model), len(model._spots)
        self.known = model._bridge(lengths).reshape(len(lengths), self.assets, 2)
        self.integral_rows, self.slope_rows = model._integral_rows, model._slope_rows
        self.sides = compilation.directions * (not compilation.is_smoothed)
        self.is_joint = has_exact_bridge(model) and compilation.monitored_assets == 1
        self.ex_steps = [
            set(observer.steps_to([date for date, _ in dividends]).tolist())
            for asset in range(self.assets)
            for dividends in [dividends_until(member_of(model, asset), compilation.trace.times[-1])]
        ]
        self.bridges: dict[tuple[int, int], Bridge] = {}
        self.sampled: dict[tuple[int, int], int] = {}  # the direction of each step's extreme
        self.crossed: dict[tuple[int, int], None] = {}  # the bridges whose probabilities are taken
        self.running: dict[tuple[int, ...], list[Value]] = {}  # each window's value, by step

    def height_of(self, price: Value, asset: int) -> Value:
        if self.signs[asset]:
            return lesser(greater(price, -LARGEST_RATIO), LARGEST_RATIO)
        ratio = price / self.observer.given("spot", asset)
        return lesser(greater(ratio, math.exp(LOWEST)), LARGEST_RATIO).log()

    def level(self, price: Value, asset: int) -> Value:
        """Return a barrier's height. One that is under 0 is below even a ruined price."""
        height = self.height_of(price, asset)
        return height if self.signs[asset] or price.date else height + LOWEST * (price < 0)

    def price_of(self, height: Value, asset: int) -> Value:
        return height if self.signs[asset] else self.observer.given("spot", asset) * height.exp()

    def height(self, step: int, asset: int) -> Value:
        row = self.observer.read(step, asset)
        return self.height_of(row, asset) if self.observer.in_levels else greater(row, LOWEST)

    def bridge(self, step: int, asset: int) -> Bridge:
        """Return the bridge that ends when so many steps have been taken."""
        if found := self.bridges.get((step, asset)):
            return found
        read, given = self.observer.read, self.observer.given
        end = after = self.height(step, asset)
        if step in self.ex_steps[asset]:
            dividend = read(step, asset, Reading.DIVIDEND)
            end = self.height_of(self.observer.spot(step, asset) + dividend, asset)
        variance, slope = given("bridge", step - 1, asset, 0), None
        if row := self.integral_rows[asset]:
            variance += read(step, row) - read(step - 1, row)
        if row or self.known[:, asset, 1].any():
            slope = given("bridge", step - 1, asset, 1)
            slope += read(step, self.slope_rows[asset]) if self.slope_rows[asset] else 0
        found = Bridge(self.height(step - 1, asset), end, after, variance, slope)
        return self.bridges.setdefault((step, asset), found)

    def extreme(self, asset: int, first: int, last: int, direction: int) -> Value:
        """Return the highest height over some steps, or the lowest if the `direction` is -1."""
        found = self.running.setdefault((asset, first, direction), [self.height(first, asset)])
        for step in range(first + len(found), last + 1):
            sampled = self._sampled(step, asset, direction)
            found.append((greater if direction > 0 else lesser)(found[-1], sampled))
        return found[last - first]

    def _sampled(self, step: int, asset: int, direction: int) -> Value:
        if self.sampled.setdefault((step, asset), direction) != direction and self.is_joint:
            raise NoAdjointError("a step's highest and lowest prices are drawn together, by search")
        start, end, after, variance, slope = self.bridge(step, asset)
        number = asset + (direction < 0) * (self.sides - 1) * self.assets
        exponential, rise = -self.observer.bridge_uniform(step, number).log(), end - start
        square = rise * rise + 2 * exponential * variance
        offset = 0 if slope is None else 0.25 * direction * slope * exponential
        top = (square + offset * offset).sqrt() + offset
        extreme: Value = 0.5 * (start + end + direction * top)
        return extreme if direction > 0 or after is end else lesser(extreme, after)

    def touched(self, window: Window, last: int) -> Value:
        """Return whether a window has been touched or, if nothing is sampled, the probability."""
        asset, first, below, above, _ = window
        if self.sides:
            flags = [] if below is None else [self.extreme(asset, first, last, -1) <= below]
            flags += [] if above is None else [self.extreme(asset, first, last, 1) >= above]
            return cast(Value, reduce(either, flags))
        key = asset, first, *(ABSENT if each is None else each.node for each in (below, above))
        found = self.running.setdefault(key, [])
        for step in range(first + len(found) + 1, last + 1):
            crossing = self._crossing(window, step)
            found.append(either(found[-1], crossing) if found else crossing)
        # A dividend that takes the price past a level is otherwise seen by the next step.
        if below is not None and last in self.ex_steps[asset]:
            return either(found[last - first - 1], self.height(last, asset) <= below)
        return found[last - first - 1]

    def _crossing(self, window: Window, step: int) -> Value:
        bridge, (_, _, below, above, _) = self.bridge(step, window.asset), window
        self.crossed[step, window.asset] = None
        if below is None or above is None:
            return crossing(bridge, cast(Value, above if below is None else below), below is None)
        start, end = (lesser(greater(each, below), above) for each in bridge[:2])
        bridge, width = bridge._replace(start=start, end=end), above - below
        exits = crossing(bridge, below, False) + crossing(bridge, above, True)
        if images := self._images(window, step):
            precision = -2 / (lesser(bridge.variance, width * width / NARROWEST) + 1e-280)
            rise = end - start
        for k in range(1, images + 1):
            low, high = below - start - k * width, above - start + k * width
            exits += sum((precision * x * (x - rise)).exp() for x in (low, high))
            exits -= sum(
                (precision * k * width * x).exp() for x in (k * width + rise, k * width - rise)
            )
        return lesser(greater(exits, 0), 1)

    def _images(self, window: Window, step: int) -> int:
        lengths = self.observer.simulation.grid.lengths
        if math.isnan(window.width):
            return min(max(ALL_IMAGES // len(lengths), FEWEST_IMAGES), MOST_IMAGES)
        variance = self.known[step - 1, window.asset, 0]
        if self.integral_rows[window.asset]:
            member, time = member_of(self.model, window.asset), lengths[:step].sum()
            variance += VOLATILE * member._total_variance(time) * lengths[step - 1] / time
        share = math.sqrt(variance) / max(window.width, 1e-300)
        return 0 if share * WIDE < 1 else math.ceil(min(REACH * share + 1, MOST_IMAGES))


def crossing(bridge: Bridge, level: Value, is_above: bool) -> Value:
    """Return the probability that a bridge reaches a level."""
    a, b = (greater(level - x if is_above else x - level, 0) for x in bridge[:2])
    variance = bridge.variance
    if bridge.slope is not None:
        local = variance + (0.25 if is_above else -0.25) * bridge.slope * (a + b)
        variance = greater(local, LEAST_SHARE * variance)
    exponent: Value = a * b * (-2 / (variance + 1e-150))
    return exponent.exp()
