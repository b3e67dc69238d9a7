"""The bump of each field: what it moves, and over what scale."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

from mcpy.base import Form, Parameter, Scale
from mcpy.bumps import edits
from mcpy.bumps.edits import Edit, Position, Shift, edited
from mcpy.bumps.exercise_onset import is_at_onset, is_before_onset
from mcpy.bumps.scales import SHARP_SHARE, scale_of, volatility_scale, within_spread
from mcpy.market.curves import Curve
from mcpy.market.surface import VolSurface
from mcpy.models import Model, dividends_until
from mcpy.models.capabilities import NamedAssets, has_gaussian_draws, period_of
from mcpy.products import Product
from mcpy.products.capabilities import SmoothInTime
from mcpy.products.compatibility import narrowed_pair

# Theta's time scale is at least the life over this, as a shorter one would leave mostly noise.
_LIFE_OVER_SCALE = 4
_SCALE_OVER_EVENT = 100  # a date or a dividend that is nearer still rules out a pathwise theta
# One quote soon conflicts with its neighbours, so its scale is this share of that of them all.
_QUOTE_SHARE = 1 / 16
_QUOTE = Parameter(scale=Scale.VOLATILITY, smooth=True)
_CASH = Parameter(scale=Scale.PRICE, smooth=True)


class Bump(NamedTuple):
    key: Hashable  # Greeks with equal keys, such as delta and gamma, share their runs
    move: Callable[[float], Position]  # it raises a ValueError if the change is not allowed
    scale: float  # the change over which the price is curved
    span: float  # a large move of the field, which is its scale unless a near date shortens that
    smooth: bool  # does each path move smoothly with the field?
    discrete: bool = False  # can the field move only by whole multiples of the scale?
    at_onset: bool = False  # does early exercise start at about this value?
    asset: int | None = None  # of a market, if the field belongs to one
    edits: Sequence[Edit] = ()  # that `move` makes, unless it lets time pass


class Greek(NamedTuple):
    name: str
    bumps: list[Bump]
    labels: Sequence[object] | None = None  # of its entries, if it is a list
    before_onset: bool = False  # would one basis point more of its field start early exercise?

    @property
    def order(self) -> int:
        return 2 if self.name.endswith("gamma") and "." not in self.name else 1

    @property
    def is_by_quote(self) -> bool:
        return any(edit.shift is edits.by_quote for each in self.bumps[:1] for edit in each.edits)

    @property
    def entries(self) -> list[tuple[Bump, ...]]:
        """The bumps by which each of its estimates is a derivative."""
        if self.name == "cross_gamma":
            return list(combinations(self.bumps, 2))
        return [(each,) * self.order for each in self.bumps]


class Field(NamedTuple):
    path: str  # such as "model.vol"
    parameter: Parameter
    value: Any

    def edit(self, shift: Shift, index: int = 0, entries: int = 1) -> Edit:
        owner, field = self.path.split(".", 1)
        return Edit(owner, field, shift, index, entries)


def by_field(name: str, start: Position, field: Field) -> Greek:
    """Return the Greek by a number, by a whole curve or matrix, or by each entry of a list."""
    (path, parameter, value), holder = field, _holder_of(start, field)[0]
    if isinstance(value, tuple) and parameter.form is not Form.MATRIX:
        bumps = [
            _bump(start, field._replace(value=own), field.edit(edits.by_entry, at, len(value)))
            for at, own in enumerate(value)
        ]
        is_by_asset = path.startswith("model.short_rate") and len(value) == len(start.model._names)
        return Greek(name, bumps, start.model._names if is_by_asset else range(len(value)))
    edit = field.edit(edits.all_pairs if isinstance(value, tuple) else edits.in_parallel)
    before_onset = is_before_onset(start.product, holder, parameter, value)
    return Greek(name, [_bump(start, field, edit)], None, before_onset)


def by_parts(name: str, start: Position, field: Field) -> Greek:
    """Return the Greek by each knot, pair, dividend or quote of a field."""
    _, parameter, value = field
    labels: Sequence[object]
    shift: Shift
    like: tuple[Parameter, object]  # a field whose scale is that of each part
    if isinstance(value, VolSurface):
        labels = list(
            zip(value.strike.ravel().tolist(), value.expiry.ravel().tolist(), strict=True)
        )
        level = float(value.implied_vol.mean())
        shift, like = edits.by_quote, (_QUOTE, _QUOTE_SHARE * level)
    elif parameter.form is Form.DIVIDENDS:
        labels, spot = [date for date, _ in value], _holder_of(start, field)[0]._spots[0]
        shift, like = edits.by_cash, (_CASH, spot)
    elif parameter.form is Form.MATRIX:
        labels = list(combinations(start.model._names or range(len(value)), 2))
        shift, like = edits.by_pair, (parameter, value)
    elif isinstance(value, Curve):
        labels, shift, like = value.times, edits.by_knot, (parameter, value)
    else:  # a curve or a number for each asset
        times = [each.times if isinstance(each, Curve) else [math.inf] for each in value]
        labels = [(asset, time) for asset, own in enumerate(times) for time in own]
        shift, like = edits.by_knot_of_each, (parameter, value[0])
    each = [(field.edit(shift, at, len(labels)),) for at in range(len(labels))]
    first = _bump(start, Field(field.path, *like), *each[0])._replace(at_onset=False)
    bumps = [first._replace(key=own, move=partial(edited, start, own), edits=own) for own in each]
    return Greek(name, bumps, labels)


def _bump(start: Position, field: Field, edit: Edit) -> Bump:
    (product, model, _), (_, parameter, value) = start, field
    if edit.owner == "model" and edit.entry == 0:
        model._check_greek(edit.field)
    is_time_or_corr = parameter.scale in (Scale.TIME, Scale.CORRELATION)
    smooth = parameter.smooth or (has_gaussian_draws(model) and not is_time_or_corr)
    holder, of_asset = _holder_of(start, field)
    move = partial(edited, start, (edit,))
    asset = edit.entry if parameter.greek == "delta" and edit.shift is edits.by_entry else None
    first, last = _first_date(product), product._dates[-1]
    scale = span = scale_of(start, holder, parameter, value, asset, first)
    if first != last:
        span = scale_of(start, holder, parameter, value, asset, last)
    if edit.owner == "model" and parameter.scale is Scale.SIZE and not holder._knows_forwards:
        scale = span = within_spread(start, move, of_asset or 0, scale)
    at_onset = is_at_onset(product, parameter, value, scale)
    return Bump((edit,), move, scale, span, smooth, False, at_onset, of_asset, (edit,))


def _holder_of(start: Position, field: Field) -> tuple[Model, int | None]:
    """Return the model that sets a field's scale, and the asset of a market that it belongs to."""
    (owner, name), holder, asset = field.path.split(".", 1), start.model, None
    if owner == "model" and isinstance(holder, NamedAssets):
        asset = holder._owner_of(name)
        holder = holder._alone() or holder if asset is None else holder._members[asset]
    if asset is None and holder._signed:  # its spread is in money, so an unused asset's misleads
        holder = narrowed_pair(start.product, holder)[1]
    return holder, asset


def _first_date(product: Product) -> float:
    return next((date for date in product._dates if date > 0), product._maturity)


def theta_bump(start: Position) -> Bump:
    """Return the bump that advances today. Of the model, only what has a date comes nearer."""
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
    scale = min(SHARP_SHARE * time, *(each._longest_advance for each in (model, *model._members)))
    return Bump("theta", move, scale, span, smooth)


def volatility_bump(start: Position, field: Field) -> Bump:
    """Return the bump to a volatility, to the root of a variance, or to the spread of returns."""
    if field.parameter.scale in (Scale.VOLATILITY, Scale.SIZE):
        return _bump(start, field, field.edit(edits.in_parallel))
    (model, asset), listed = _holder_of(start, field), isinstance(field.value, tuple)
    vol = math.sqrt(model._total_variance(1) if listed else field.value)
    edit = field.edit(edits.by_root)
    if listed:
        edit = edit._replace(shift=edits.by_spread, factor=1 / vol if vol else math.inf)
    scale, smooth = volatility_scale(start, model, vol), listed or has_gaussian_draws(model)
    move = partial(edited, start, (edit,))
    return Bump((edit,), move, scale, scale, smooth, asset=asset, edits=(edit,))


def diagonals(start: Position, pair: Sequence[Bump]) -> tuple[Bump, Bump, float]:
    """Return two bumps, and the factor that takes their gammas' difference to the cross-gamma."""
    ratio = pair[1].scale / pair[0].scale
    along, across = (combined(start, pair, [1, sign * ratio]) for sign in (1, -1))
    halved = (each._replace(scale=each.scale / 2) for each in (along, across))
    return next(halved), next(halved), 1 / (4 * ratio)


def combined(start: Position, bumps: Sequence[Bump], factors: Sequence[float]) -> Bump:
    """Return the bump that makes each of these, times its factor."""
    pairs = list(zip(bumps, factors, strict=True))
    own = tuple(x._replace(factor=x.factor * factor) for each, factor in pairs for x in each.edits)
    return bumps[0]._replace(
        key=own, move=partial(edited, start, own), edits=own,
        scale=min(each.scale / abs(factor) for each, factor in pairs),
        span=min(each.span / abs(factor) for each, factor in pairs),
        smooth=all(each.smooth for each in bumps),
    )  # fmt: skip
