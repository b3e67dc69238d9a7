"""The bump of each Greek: the field that it moves, and the scale on which the price is curved."""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcpy.base import Form, Parameter, Scale, brief
from mcpy.market.curves import Curve, shifted
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import Equity, Model, dividends_until
from mcpy.models.capabilities import NamedAssets, asset_variances, has_gaussian_draws, period_of
from mcpy.pricing.fields import Fields, advice_on, movable_fields
from mcpy.products import Product
from mcpy.products.capabilities import SmoothInTime, clearance_of
from mcpy.products.compatibility import narrowed_pair
from mcpy.sensitivities.exercise_onset import exercise_scale, is_at_onset, is_before_onset

GREEKS = ("delta", "gamma", "vega", "theta", "rho")

# A scale as a share of a volatility or a time. A probability goes like exp(-1 / (vol^2 time)), so
# it curves well within their own size. The price depends less sharply on any other field.
SHARP_SHARE, _SIZE_SHARE = 1 / 3, 1 / 2
_DAY = 1 / 365
_MOST_OFFERED = 40  # names, in an error's message
# Floors that keep a bump clear of rounding, where the terms leave nothing random.
_SHORTEST_TIME, _LEAST_STD_DEV, _TINY_SIZE, _LEAST_VOL = 1e-8, 1e-5, 1e-6, 1e-3
_MOST_STD_DEV = 0.5  # of ln spot, so that a wide difference keeps the spot above 0
_SPOT_OVER_LEVEL = 10  # a level further below the spot, such as 0, is bumped as if it were there
_DISCOUNT_SCALE = 0.3  # of a rate times a time, where the rate does little but discount
_LEAST_VARIANCE_STRIKE = 0.01  # the price is linear in the strike, so any step will do
_LEAST_CORRELATION_ROOM = 0.02  # near a correlation of 1, the difference is one-sided instead
# Theta's time scale is at least the life over this, as a shorter one would leave mostly noise.
_LIFE_OVER_SCALE = 4
_SCALE_OVER_EVENT = 100  # a date or a dividend that is nearer still rules out a pathwise theta


class Position(NamedTuple):
    product: Product
    model: Model
    quantity: float = 1.0


class Bump(NamedTuple):
    key: Hashable  # Greeks with equal keys, such as delta and gamma, share their runs
    move: Callable[[float], Position]  # it raises a ValueError if the change is not allowed
    scale: float  # the change over which the price is curved
    span: float  # a large move of the field, which is its scale unless a near date shortens that
    smooth: bool  # does each path move smoothly with the field?
    discrete: bool = False  # can the field move only by whole multiples of the scale?
    at_onset: bool = False  # does early exercise start at about this value?
    asset: int | None = None  # of a market, if the field belongs to one


class Greek(NamedTuple):
    name: str
    bumps: list[Bump]
    is_list: bool = False
    before_onset: bool = False  # would one basis point more of its field start early exercise?

    @property
    def order(self) -> int:
        return 2 if self.name == "gamma" else 1


def find_greek(name: object, product: Product, model: Model) -> Greek:
    if not isinstance(name, str):
        raise TypeError(f"which must hold names such as 'delta' or 'model.vol', got {brief(name)}")
    start = Position(product, model)
    fields = movable_fields(model=model, product=product)
    if name == "theta":
        return Greek(name, [_theta(start)])
    if name not in GREEKS and name not in fields:
        known = [*GREEKS, *fields]
        offered = known[:_MOST_OFFERED]
        raise ValueError(
            f"which must hold any of {', '.join(map(repr, offered))}"
            f"{' and so on' * (offered != known)}, got {name!r}" + advice_on(name, known, product)
        )
    if name in fields:
        return _by_field(name, name, start, fields)
    if name == "vega" and not has_vega(model):
        raise ValueError(
            "which must name a field, as in 'model.spot', got 'vega': "
            f"{'an asset of ' * bool(model._names)}{type(model).__name__} has no volatility or "
            "initial variance"
        )
    found = [
        _by_field(name, f"model.{field}", start, fields)
        if name != "vega" or parameter.scale is Scale.VOLATILITY
        else Greek(name, [_vega(start, field, value)])
        for field, parameter, value in model._parameters()
        if parameter.greek == ("delta" if name == "gamma" else name)
    ]
    if model._names and name != "rho":  # one for each asset
        return Greek(name, [each.bumps[0] for each in found], True)
    return found[0]


def has_vega(model: Model) -> bool:
    return all(any(x.greek == "vega" for _, x, _ in each._parameters()) for each in model._members)


def _by_field(name: str, path: str, start: Position, fields: Fields) -> Greek:
    product, model, _ = start
    (owner, field), (parameter, value) = path.split(".", 1), fields[path]
    if owner == "model":
        model._check_greek(field)
    is_list = isinstance(value, tuple) and parameter.form is not Form.MATRIX
    is_time_or_corr = parameter.scale in (Scale.TIME, Scale.CORRELATION)
    smooth = parameter.smooth or (has_gaussian_draws(model) and not is_time_or_corr)
    bumps, dates = [], (_first_date(product), product._dates[-1])
    holder, of_asset = _holder_of(model, field) if owner == "model" else (model, None)
    if of_asset is None and holder._signed:  # its spread is in money, so an unused asset's misleads
        holder = narrowed_pair(product, holder)[1]
    for index, own in enumerate(value) if is_list else [(None, value)]:
        move = partial(_moved, start, owner, field, index)
        asset = index if parameter.greek == "delta" else None
        scale, span = (_scale(start, holder, parameter, own, asset, date) for date in dates)
        if owner == "model" and parameter.scale is Scale.SIZE and not holder._knows_forwards:
            scale = span = _within_spread(start, move, of_asset or 0, scale)
        at_onset = is_at_onset(product, parameter, own, scale)
        bumps.append(Bump((path, index), move, scale, span, smooth, False, at_onset, of_asset))
    before_onset = not is_list and is_before_onset(product, holder, parameter, value)
    return Greek(name, bumps, is_list, before_onset)


def _within_spread(
    start: Position, move: Callable[[float], Position], asset: int, scale: float
) -> float:
    """Shorten the scale of a user's own field, until it moves the price by one standard deviation.

    The field's size says little, as it may be a logarithm of the price, or a level for it.
    """
    model, time = start.model._members[asset], start.product._dates[-1]
    for probe in scale / 100, -scale / 100:
        with suppress(ValueError):
            here, there = (x._forward(time) for x in (model, move(probe).model._members[asset]))
            shift = 100 * abs(there - here) / (1 if model._signed else here)
            spread = math.sqrt(model._total_variance(time))
            return scale * spread / shift if shift > spread > 0 else scale
    return scale


def _holder_of(model: Model, field: str) -> tuple[Model, int | None]:
    """Return the model that sets a field's scale, and the asset of a market that it belongs to."""
    if not isinstance(model, NamedAssets):
        return model, None
    asset = model._owner_of(field)
    return (model._alone() or model if asset is None else model._members[asset]), asset


def _moved(start: Position, owner: str, field: str, index: int | None, change: float) -> Position:
    terms = getattr(start, owner)
    value = next(each for name, _, each in terms._parameters() if name == field)
    if index is None and isinstance(value, tuple):  # a matrix, whose pairs all move at once
        value = value + change * (1 - np.eye(len(value)))
    elif index is None:
        value = shifted(value, change)
    else:
        value = (*value[:index], shifted(value[index], change), *value[index + 1 :])
    return start._replace(**{owner: terms._replaced(field, value)})


def _first_date(product: Product) -> float:
    return next((date for date in product._dates if date > 0), product._maturity)


def _scale(
    start: Position, model: Model, parameter: Parameter, value: Any, asset: int | None,  # noqa: ANN401
    first: float,
) -> float:  # fmt: skip
    """Return the scale of the model's field, or an `asset`'s spot, if the next date is `first`."""
    product, whole, _ = start
    time, spot = max(product._dates[-1], _SHORTEST_TIME), model._spots[asset or 0]

    def std_dev(t: float) -> float:
        """Return the standard deviation of ln spot, or of a spot that may be negative."""
        variance = model._total_variance(t) if asset is None else asset_variances(model, t)[asset]
        if model._signed:
            least = _LEAST_STD_DEV * abs(spot)
            return max(math.sqrt(variance), least, 1e-50) if variance or spot else _LEAST_STD_DEV
        return min(max(math.sqrt(variance), _LEAST_STD_DEV), _MOST_STD_DEV)

    match parameter.scale:
        case Scale.VARIANCE_STRIKE:
            return max(float(value), _LEAST_VARIANCE_STRIKE)
        case Scale.PRICE | Scale.MONEYNESS | Scale.RELATIVE:
            # Near a barrier, the scale is only the spot's typical move by the first date.
            clearance = clearance_of(product._under(whole), spot, whole._signed) / 2
            clearance /= spot if whole._signed and not model._signed else 1
            width = min(std_dev(time), max(clearance, std_dev(first)))
            if parameter.scale is not Scale.PRICE:
                size = abs(value) or 1 if parameter.scale is Scale.RELATIVE else 1
                return size * width / (max(abs(spot), width) if model._signed else 1)
            level = min(value.values) if isinstance(value, Curve) else value
            return width * (1 if model._signed else max(abs(level), spot / _SPOT_OVER_LEVEL))
        case Scale.RATE | Scale.YIELD:
            shares = [each for each in model._members if isinstance(each, Equity)]
            if shares and model._signed:  # a rate moves ln spot, so a spread in money will not do
                return min(_scale(start, each, parameter, value, None, first) for each in shares)
            discounts = parameter.scale is Scale.RATE and not shares
            scale = (_DISCOUNT_SCALE if discounts else std_dev(time)) / max(time, product._maturity)
            return min(scale, exercise_scale(product, model, parameter, value, std_dev(time)))
        case Scale.TIME:
            gaps = [abs(date - value) for date in (0, *product._dates)]
            nearest = min((gap for gap in gaps if gap > DATE_ROUNDING * value), default=_DAY)
            return SHARP_SHARE * float(nearest)
        case Scale.CORRELATION:
            pairs = value - np.eye(len(value)) if parameter.form is Form.MATRIX else value
            return min(max(1 - float(np.abs(pairs).max()), _LEAST_CORRELATION_ROOM), 1) / 2
    size = abs(float(min(value.values) if isinstance(value, Curve) else value))
    if parameter.scale is Scale.VARIANCE:
        least = min(model._total_variance(time) / time, 1) / 2
        return 2 * SHARP_SHARE * max(size, least, _TINY_SIZE)
    if parameter.scale is Scale.VOLATILITY:
        return SHARP_SHARE * (max(size, _TINY_SIZE) if size else parameter.least_size)
    return _SIZE_SHARE * max(size, parameter.least_size)


def _theta(start: Position) -> Bump:
    """Return the bump that advances today. Of the model, only dividends and quotes come nearer."""
    product, model, _ = start

    def move(time: float) -> Position:
        later, quantity = product._advanced(time)
        return Position(later, model._advanced(time), quantity)

    first, last = _first_date(product) or 1, product._dates[-1]
    span = SHARP_SHARE * (last or 1)
    if period := period_of(model):
        return Bump("theta", move, period, span, smooth=False, discrete=True)
    time = max(first, last / _LIFE_OVER_SCALE) if isinstance(product, SmoothInTime) else first
    next_event = min([first, *(date for date, _ in dividends_until(model, last))])
    smooth = has_gaussian_draws(model) and next_event > time / _SCALE_OVER_EVENT
    scale = min(SHARP_SHARE * time, *(each._longest_advance for each in model._members))
    return Bump("theta", move, scale, span, smooth)


def _vega(start: Position, field: str, value: Any) -> Bump:  # noqa: ANN401
    """Return the bump to the square root of a variance, or to the volatility of past returns."""
    model, asset = _holder_of(start.model, field)
    listed = isinstance(value, tuple)
    vol = math.sqrt(model._total_variance(1) if listed else value)

    def move(change: float) -> Position:
        if vol + change < 0 or (listed and vol == 0):
            raise ValueError(f"the volatility is {vol:g}, and cannot be rescaled")
        moved = value + change / vol * (value - np.mean(value)) if listed else (vol + change) ** 2
        return start._replace(model=start.model._replaced(field, moved))

    time = max(start.product._dates[-1], _SHORTEST_TIME)
    least = math.sqrt(min(model._total_variance(time) / time, 1)) / 2
    scale = SHARP_SHARE * max(vol, least, _LEAST_VOL)
    smooth = listed or has_gaussian_draws(model)
    return Bump(("vega", field), move, scale, scale, smooth, asset=asset)
