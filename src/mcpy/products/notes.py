"""Structured notes, written as contracts."""

import itertools
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, cast

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Form, Parameter, Scale, with_article
from mcpy.base.parameters import Likely
from mcpy.market.dates import DATE_ROUNDING, ending_by
from mcpy.market.days import DAY
from mcpy.market.past import Past
from mcpy.products.dated import Status
from mcpy.products.monitoring import MONITORING, Monitoring, monitored_since
from mcpy.products.product import DATES, LEVEL, Product
from mcpy.products.replay import WrittenAsContract
from mcpy.tracing.context import Context, Operand

ByDate = float | Sequence[float]

_NOTIONAL = LEVEL._replace(low=0, scale=Scale.SIZE, least_size=1)
_INITIAL = LEVEL._replace(form=Form.NUMBER_OR_LIST, low=1 / LARGEST_AMOUNT)
_FLAG = Parameter(Form.FLAG, scale=None)
_SHARE = Parameter(
    Form.NUMBER_OR_LIST, likely=Likely(20, "{:.0%} of the initial price"), scale=Scale.RELATIVE,
    smooth=True,
)  # fmt: skip
# A level that is out of all reach is a fair way to ask for no call, so it gets no warning.
_CALL_LEVEL = _SHARE._replace(
    high=LARGEST_AMOUNT, never=LARGEST_AMOUNT, likely=Likely(20, "{:.0%} of the initial price", 200)
)
_COUPON = Parameter(Form.NUMBER_OR_LIST, likely=Likely(0.5, "{:.0%} of the notional"), smooth=True)
_RETURN = Parameter(low=-1e12, likely=Likely(2, "{:.0%}"), scale=Scale.RELATIVE, smooth=True)


class _OnReturns(WrittenAsContract):
    dates: Sequence[float]

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        if signed:
            raise ValueError(
                f"model must be one whose price cannot be negative for {with_article(type(self))}, "
                f"got {model}"
            )

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.dates)


@dataclass(frozen=True, kw_only=True)
class Autocallable(_OnReturns):
    """A note that is repaid early if the worst of its assets is high enough on one of its dates.

    An asset's performance is its price over `initial`, and every level is for the worst of them. On
    each date the note pays any coupon, and is then called if the worst is at least `call_level`.
    If it is never called, it repays the notional on the last date. After a knock-in it repays only
    the worst performance times the notional, if that is less.

    Parameters
    ----------
    dates : sequence of float
        The dates of the coupons and the calls, in rising order.
    initial : float or sequence of float
        The price of each asset when the note was struck, or one for them all.
    coupon : float or sequence of float
        For each date, as a share of the notional: 0.02 for 2% a period.
    call_level : float, sequence of float or None, default 1
        A list by date makes a step-down. None is for no automatic call, on one date or on all.
    coupon_level : float or sequence of float, optional
        The coupon is paid if the worst is at least this, and so always if it is 0. By default the
        coupons accrue, and are paid only on a call.
    memory : bool, default False
        Whether missed coupons are paid with the next that is not missed.
    knock_in : float or sequence of float, optional
        The note is knocked in if the worst is under this. A list has a level for each of the
        `dates`, which holds from the date before. By default the notional is protected.
    monitoring : "continuous" or sequence of float, optional
        When the knock-in is tested. The default is on the last date alone.
    issuer_call : bool, default False
        Whether the issuer may also call the note on any date but the last, after its coupon.
    notional : float, default 1
        The amount that is repaid.
    start_date : date or str, optional
        As for `Barrier`.

    Examples
    --------
    A phoenix note on three assets, worth 93.358:

    >>> import mcpy as mc
    >>> model = mc.MultiGBM(spots=[100] * 3, vols=[0.2, 0.25, 0.3], corr=0.5, rate=0.03)
    >>> note = mc.Autocallable(
    ...     dates=[quarter / 4 for quarter in range(1, 13)], initial=100, coupon=0.02,
    ...     coupon_level=0.8, memory=True, knock_in=0.6, notional=100)
    >>> round(mc.price(note, model, paths=2**18, seed=1).value, 1)
    93.4
    """

    dates: Annotated[Sequence[float], DATES]
    initial: Annotated[float | Sequence[float], _INITIAL]
    coupon: Annotated[ByDate, _COUPON]
    call_level: Annotated[float | Sequence[float | None] | None, _CALL_LEVEL] = 1.0
    coupon_level: Annotated[ByDate | None, _SHARE] = None
    memory: Annotated[bool, _FLAG] = False
    knock_in: Annotated[ByDate | None, _SHARE] = None
    monitoring: Annotated[Monitoring | None, MONITORING] = None
    issuer_call: Annotated[bool, _FLAG] = False
    notional: Annotated[float, _NOTIONAL] = 1.0
    start_date: Annotated[Any | None, DAY] = None

    def _implied_start(self, past: Past) -> float:
        return min(monitored_since(self.monitoring, past), self.dates[0])

    def _remainder(self, past: Past) -> Product | Status:
        is_new = self.dates[0] >= 0 and self.monitoring is None
        return self._from_today() if is_new else Status.BY_ITS_TERMS

    def _validate(self) -> None:
        for name in ("coupon", "call_level", "coupon_level", "knock_in"):
            if isinstance(given := getattr(self, name), tuple) and len(given) != len(self.dates):
                wanted = f"one number, or one for each of the {len(self.dates):,} dates"
                raise ValueError(f"{name} must be {wanted}, got {len(given):,}")
        if self.monitoring is not None and self.knock_in is None:
            raise ValueError("monitoring must be left out unless there is a knock_in to monitor")
        if isinstance(self.monitoring, tuple):
            self._store("monitoring", ending_by("monitoring", self.monitoring, self.dates[-1]))

    def _check_assets(self, assets: int, several: bool) -> None:
        if isinstance(self.initial, tuple) and len(self.initial) != assets:
            wanted = f"one number, or one for each of the {assets} assets"
            raise ValueError(f"initial must be {wanted}, got {len(self.initial)}")

    def _on(self, name: str, at: int) -> Operand:
        value = getattr(self, name)
        return value[at] if isinstance(value, tuple) else value

    def _worst(self, c: Context, date: float) -> Operand:
        return (c.spot(date) / self.initial).min()

    def _is_knocked_in(self, c: Context) -> Operand:
        if self.monitoring == "continuous":
            hit, starts = False, [self._start, *self.dates]
            initial: Operand = self.initial
            initial = np.stack(initial) if isinstance(initial, tuple) else initial
            for at, (start, end) in enumerate(itertools.pairwise(starts)):
                levels = self._on("knock_in", at) * initial
                hit = hit | c.touched(start, end, below=levels).any()
            return hit
        hit = False
        for date in cast(Sequence[float], self.monitoring or self.dates[-1:]):
            period = bisect_left(self.dates, date - abs(date) * DATE_ROUNDING)
            hit = hit | (self._worst(c, date) < self._on("knock_in", period))
        return hit

    def _terms(self, c: Context) -> None:
        notional, owed = self.notional, 0.0
        for at, date in enumerate(self.dates):
            worst = self._worst(c, date)
            owed = owed + notional * self._on("coupon", at)
            if self.coupon_level is not None:
                is_due = worst >= self._on("coupon_level", at)
                c.pay(date, is_due * owed, name="coupons")
                owed = ~is_due * owed if self.memory else 0.0
            on_call = notional + (owed if self.coupon_level is None else 0)
            if self.call_level is not None:
                c.end(date, when=worst >= self._on("call_level", at), pay=on_call, name="called")
            if self.issuer_call and at < len(self.dates) - 1:
                c.option(date, pay=on_call, by="issuer", name="called")
        share: Operand = 1.0
        if self.knock_in is not None:
            share = np.where(self._is_knocked_in(c), np.minimum(worst, 1), 1)
        c.pay(date, notional * share, name="redemption")


@dataclass(frozen=True, kw_only=True)
class Cliquet(_OnReturns):
    """Pays, on the last date, the sum of the returns over its periods, each within limits.

    Parameters
    ----------
    dates : sequence of float
        The end of each period, in rising order.
    local_floor, local_cap : float, optional
        The limits on each period's return: 0.08 for 8%.
    global_floor, global_cap : float, optional
        The limits on their sum.
    notional : float, default 1
        The amount that multiplies the sum.
    start_date : date or str, optional
        When the first period starts. By default that is today, or the first of the `dates` if it
        is past.

    Examples
    --------
    Wilmott's (2002) cliquet, for which a convolution gives 0.172912:

    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.25, rate=0.03)
    >>> cliquet = mc.Cliquet(dates=range(1, 6), local_floor=0, local_cap=0.08, global_floor=0.16)
    >>> round(mc.price(cliquet, model, paths=2**16, seed=1).value, 3)
    0.173
    """

    dates: Annotated[Sequence[float], DATES]
    local_floor: Annotated[float | None, _RETURN] = None
    local_cap: Annotated[float | None, _RETURN] = None
    global_floor: Annotated[float | None, _RETURN] = None
    global_cap: Annotated[float | None, _RETURN._replace(likely=Likely(10, "{:.0%}"))] = None
    notional: Annotated[float, _NOTIONAL] = 1.0
    start_date: Annotated[Any | None, DAY] = None

    def _implied_start(self, past: Past) -> float:
        return min(self.dates[0], 0.0)

    def _validate(self) -> None:
        if self.dates[-1] == self._start:
            raise ValueError("dates must hold a date after today, got only 0")
        for scope in ("local", "global"):
            floor, cap = getattr(self, f"{scope}_floor"), getattr(self, f"{scope}_cap")
            if floor is not None and cap is not None and floor > cap:
                raise ValueError(
                    f"{scope}_floor must be at most {scope}_cap, got {floor:g} and {cap:g}"
                )

    def _terms(self, c: Context) -> None:
        spots = c.spot([self._start, *(x for x in self.dates if x > self._start)], asset=0)
        # A price that has been ruined has no further return. The floor keeps that continuous.
        returns = np.diff(spots) / np.maximum(spots[:-1], 1 / LARGEST_AMOUNT**4)
        total = _limited(returns, self.local_floor, self.local_cap).sum()
        total = _limited(total, self.global_floor, self.global_cap)
        c.pay(self.dates[-1], self.notional * total, name="payoff")


def _limited(value: Any, floor: float | None, cap: float | None) -> Any:  # noqa: ANN401
    """Clip a value to limits that may both be absent, which NumPy 1 refuses."""
    return value if floor is None and cap is None else np.clip(value, floor, cap)
