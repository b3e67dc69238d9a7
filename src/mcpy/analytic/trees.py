"""McDonald's binomial tree, in which u, d = exp((rate - div) h ± vol sqrt(h))."""

import itertools
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import singledispatch
from typing import NamedTuple, Self

import numpy as np

from mcpy.base import Floats, Scale, _checks, brief, fields_of
from mcpy.market.curves import Curve, over_steps
from mcpy.models import Model, checked_model
from mcpy.models.equity import BlackScholes, dividends_until
from mcpy.products import Bermudan, EarlyExercise, European, Product, as_of, check_pair
from mcpy.products.compatibility import narrowed_pair

USUAL_STEPS, MOST_STEPS = 1000, 20_000
DATE_ROUNDING = 1e-7  # the share of the expiry by which a date may miss its step
MOST_LISTED = 16  # steps, whose paths number 65,536
LARGEST_LOG_RETURN = 500  # of the highest node, which must not overflow


class _PathFields(NamedTuple):
    moves: str
    probability: float
    rate: float
    payoff: float
    value: float


class BinomialPath(_PathFields):
    """One path through a binomial tree, as far as its exercise or its expiry.

    It is a named tuple of the first five attributes. `node_rates` is reached by its name alone.

    Attributes
    ----------
    moves : str
        "u" for each step up, and "d" for each down.
    probability : float
        The probability of the path, under the chosen measure.
    rate : float
        The path's discount rate, which is the mean of its `node_rates`.
    payoff : float
        The amount paid at the end of the path, before discounting.
    value : float
        The probability times the discounted payoff. These sum to the price.
    node_rates : tuple of float
        The discount rate over each move, a year and continuously compounded: the option's expected
        return at the node that the move leaves. A worthless option has the interest rate.
    """

    _node_rates: tuple[float, ...] = ()

    def __new__(
        cls, moves: str, probability: float, rate: float, payoff: float, value: float,
        *, node_rates: Iterable[float] = (),
    ) -> Self:  # fmt: skip
        path = super().__new__(cls, moves, probability, rate, payoff, value)
        path._node_rates = tuple(node_rates)
        return path

    @property
    def node_rates(self) -> tuple[float, ...]:
        """The discount rate over each move."""
        return self._node_rates


class _Level(NamedTuple):
    """The nodes after some steps, from the lowest up."""

    values: Floats
    stops: Floats  # 1 where the option ends
    up_probability: float
    discounts: Floats  # over the next step


def binomial(
    product: Product, model: Model, steps: int | None = None, *, measure: str = "risk-neutral"
) -> float:
    """Return an option's price on McDonald's binomial tree.

    Parameters
    ----------
    product : European, American, Bermudan or Exercisable
        The last two must have each of their dates on a step.
    model : GBM
        Its `vol` must be a number, and it can have no cash dividend before the expiry.
    steps : int, optional
        From 1 to 20,000. The error falls as 1 / steps. The default is the fewest from 1,000 that
        put a step on each date.
    measure : {"risk-neutral", "real"}
        "real" uses the true probabilities, at which the asset earns the rate plus its `premium`,
        and discounts each node at the expected return of the replicating portfolio. The price is
        the same, which is why risk-neutral pricing is right.

    Examples
    --------
    McDonald's three steps, where the asset is expected to earn 15%:

    >>> import mcpy as mc
    >>> call = mc.European(strike=40, expiry=1)
    >>> model = mc.GBM(spot=41, vol=0.3, rate=0.08, premium=0.07)
    >>> round(mc.analytic.binomial(call, model, 3), 3)
    7.074
    >>> round(mc.analytic.binomial(call, model, 3, measure="real"), 3)
    7.074
    """
    if steps is None:
        multiple = _step_multiple(_checked(product, model)[0]) or 1
        steps = multiple * math.ceil(USUAL_STEPS / multiple)
    for level in _levels(product, model, _checks.whole("steps", steps, 1, MOST_STEPS), measure):
        value = float(level.values[0])
    return value


def binomial_paths(
    product: Product, model: Model, steps: int, *, measure: str = "real"
) -> list[BinomialPath]:
    """List each path of the tree of `binomial`, with its probability and its discount rates.

    Parameters
    ----------
    product, model
        As for `binomial`.
    steps : int
        From 1 to 16.
    measure : {"real", "risk-neutral"}, default "real"
        As for `binomial`. The risk-neutral measure discounts every path at the interest rate.

    Examples
    --------
    The first row of McDonald's table 1, and its total:

    >>> import mcpy as mc
    >>> call = mc.European(strike=40, expiry=1)
    >>> model = mc.GBM(spot=41, vol=0.3, rate=0.08, premium=0.07)
    >>> paths = mc.analytic.binomial_paths(call, model, 3)
    >>> print("{} {:.4f} {:.2%} {:.3f} {:.3f}".format(*paths[0]))
    uuu 0.1444 31.64% 34.678 3.649
    >>> print(*(f"{rate:.1%}" for rate in paths[0].node_rates))
    35.7% 32.3% 26.9%
    >>> round(sum(path.value for path in paths), 3)
    7.074
    """
    steps = _checks.whole("steps", steps, 1, MOST_LISTED)
    levels = list(_levels(product, model, steps, measure))[::-1]
    step = _checked(product, model)[0]._maturity / steps

    def follow(moves: str, probability: float, factors: list[float]) -> Iterator[BinomialPath]:
        level, node = levels[len(moves)], moves.count("u")
        if level.stops[node]:
            years, payoff = len(moves) * step, float(level.values[node])
            discount = math.prod(factors)
            rate = -math.log(discount) / years if years else 0.0
            rates = (-math.log(factor) / step if step else 0.0 for factor in factors)
            value = probability * discount * payoff
            yield BinomialPath(moves, probability, rate, payoff, value, node_rates=rates)
            return
        factors = [*factors, float(level.discounts[node])]
        yield from follow(moves + "u", probability * level.up_probability, factors)
        yield from follow(moves + "d", probability * (1 - level.up_probability), factors)

    return list(follow("", 1.0, []))


def _levels(product: Product, model: Model, steps: int, measure: object) -> Iterator[_Level]:
    """Yield the levels by backward induction, from the expiry to today."""
    option, gbm = _checked(product, model)
    real = _checks.choice("measure", measure, ("risk-neutral", "real")) == "real"
    lengths, dates = np.full(steps, option._maturity / steps), _exercise_dates(option, steps)
    rates, move = over_steps(gbm.rate, lengths), math.sqrt(gbm._total_variance(lengths[0]))
    carries = np.append(0, np.cumsum(rates - over_steps(gbm.div, lengths)))
    if move * steps > LARGEST_LOG_RETURN:
        raise ValueError(
            f"steps must be at most {int(LARGEST_LOG_RETURN**2 / (move**2 * steps)):,} at this "
            f"volatility and expiry, or the highest node overflows, got {steps:,}"
        )
    excess, neutral = real * gbm.premium * lengths[0] * (move > 0), 1 / (1 + math.exp(move))
    up_probability = neutral + (math.expm1(excess) / (2 * math.sinh(move)) if excess else 0)
    if not 0 < up_probability < 1:
        raise ValueError(
            f"steps must be over {steps * (excess / move) ** 2:,.0f} for a premium of "
            f"{gbm.premium:g}, or a true probability would be {up_probability:.3g}, got {steps:,}"
        )

    def exercise_values(step: int) -> Floats:
        spots = gbm.spot * np.exp(carries[step] + move * np.arange(-step, step + 1, 2))
        return option._exercise_values(dates[step], spots) if step in dates else np.zeros(step + 1)

    values = exercise_values(steps)
    yield _Level(values, np.ones(steps + 1), up_probability, values)
    for step in reversed(range(steps)):
        up, down, discounts = values[1:], values[:-1], np.full(step + 1, math.exp(-rates[step]))
        if excess:
            # The replicating portfolio's shares, as they will be worth at the interest rate alone.
            shares, whole = (up - down) / (2 * math.sinh(move)), neutral * up + (1 - neutral) * down
            share = np.divide(shares, whole, out=np.zeros_like(whole), where=whole > 1e-290)
            discounts /= 1 + share * math.expm1(excess)
        continuation = discounts * (up_probability * up + (1 - up_probability) * down)
        exercise = exercise_values(step)
        values = np.maximum(continuation, exercise)
        yield _Level(values, exercise > continuation, up_probability, discounts)


def _checked(product: Product, model: Model) -> tuple[EarlyExercise, BlackScholes]:
    if isinstance(product, Product):
        product, model = narrowed_pair(as_of(product, checked_model(model)), model)
    if not (option := _as_early_exercise(product)):
        raise (ValueError if isinstance(product, Product) else TypeError)(
            "product must be a European, an American, a Bermudan or an Exercisable for a tree, "
            f"got {product._brief if isinstance(product, Product) else brief(product)}"
        )
    if not isinstance(model, BlackScholes):
        name = type(checked_model(model)).__name__
        raise ValueError(f"model must be a GBM for a tree, got {name}")
    check_pair(product, model)
    for name, parameter, value in fields_of(model):
        if parameter.scale is Scale.VOLATILITY and isinstance(value, Curve):
            raise ValueError(f"{name} must be a number for a tree to recombine, got {value}")
    if dividends := dividends_until(model, product._maturity):
        when = "after the expiry for a tree to recombine"
        raise ValueError(f"dividends must come {when}, got {dividends[0]}: use mcpy.price")
    return option, model


@singledispatch
def _as_early_exercise(product: object) -> EarlyExercise | None:
    return product if isinstance(product, EarlyExercise) else None


@_as_early_exercise.register
def _european(product: European) -> EarlyExercise:
    return Bermudan(strike=product.strike, exercise=[product.expiry], kind=product.kind)


def _exercise_dates(product: EarlyExercise, steps: int) -> dict[int, float]:
    """Return the exercise dates by step index."""
    last = product._maturity
    if product._any_time or last == 0:
        return dict(zip(range(steps + 1), itertools.count(0, last / steps), strict=False))
    indices = np.divide(product._dates, last) * steps
    for at in np.flatnonzero(abs(indices - indices.round()) > DATE_ROUNDING * steps)[:1]:
        multiple = _step_multiple(product)
        raise ValueError(
            f"steps must put a step on each date of exercise, got {steps:,}, with which "
            f"{product._dates[at]:.9g} is step {indices[at]:.6g}. "
            + (f"Use a multiple of {multiple:,}." if multiple else "No count does: use mcpy.price.")
        )
    return dict(zip(indices.round().astype(int).tolist(), product._dates, strict=True))


def _step_multiple(product: EarlyExercise) -> int | None:
    """The fewest steps that put one on each date, if a tree can have so many."""
    multiple = 1
    for share in np.divide(product._dates, product._maturity or 1).tolist():
        fraction = Fraction(share).limit_denominator(MOST_STEPS)
        multiple = math.lcm(multiple, fraction.denominator)
        if multiple > MOST_STEPS or abs(fraction - share) > DATE_ROUNDING:
            return None
    return multiple
