"""Options on the highest or the lowest price."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, cast

import numpy as np

from mccore.payoffs import extremes as kernels
from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats, Form, Observables, Parameter
from mcpy.market.black import Lognormals
from mcpy.market.past import Past
from mcpy.models import Model
from mcpy.products.capabilities import ContinuousMonitoring, CriticalLevels, RoughFormula
from mcpy.products.compiled import CompiledContract
from mcpy.products.dated import Status
from mcpy.products.linear import Linear, cash
from mcpy.products.monitoring import PAYMENT_TIME, MonitoredTerms, end_when_touched, touched
from mcpy.products.product import KIND, LEVEL, CallOrPut, PathProduct, Product
from mcpy.products.traced import Traced
from mcpy.products.vanilla import European
from mcpy.tracing.context import Context, Operand
from mcpy.tracing.tracer import Params

STYLES = ("down-out", "down-in", "up-out", "up-in")
# The first argument of the kernels for a list of dates: a flag for each observation that is
# monitored, today's spot, whether the price may be negative, and the direction of the extreme.
Monitor = tuple[Floats, float, bool, int]


@dataclass(frozen=True, kw_only=True)
class Monitored(
    MonitoredTerms, CallOrPut, ContinuousMonitoring, CriticalLevels, RoughFormula, Traced
):
    """The base of an option on one extreme of the price.

    Continuous monitoring runs as a program. A list of dates has a kernel, and needs no trace.
    """

    kind: Annotated[str, KIND] = "call"

    @property
    def _is_continuous(self) -> bool:
        return isinstance(self.monitoring, str)

    def _bridged_payoff(self, model: Observables, indices: Sequence[int], bridge: Floats) -> Payoff:
        """Options that differ only in their amounts and their expiry share one program."""
        params = self._params
        ones: dict[str, Any] = dict.fromkeys([*params, "expiry"], 1.0)
        template = _first_like(replace(self, **ones))
        binding = replace(template._binding(cast(Model, model)), params=params, elapsed=1.0)
        return binding.price_kernel(indices, bridge)

    @property
    def _function(self) -> Callable[..., object]:
        return self._terms_of_symbols

    @property
    def _params(self) -> Params:
        return self._symbolic_fields

    def _monitor(self, model: Observables, indices: Sequence[int], direction: int) -> Monitor:
        *listed, last = indices
        monitored = np.zeros(last + 1)
        monitored[listed] = 1
        return monitored, model._spots[0], model._signed, direction


@cache
def _first_like(option: Monitored) -> Monitored:
    """Return the first option that was equal to this one, so that the two share a trace."""
    return option


@dataclass(frozen=True, kw_only=True)
class Barrier(Monitored):
    """A European option that a barrier knocks out or in. A spot at or beyond it is a hit.

    Parameters
    ----------
    strike, expiry, kind
        As for `European`.
    barrier : float
        The price that triggers the knock-out or knock-in. Above 0, but of any sign under OU.
    style : {"down-out", "down-in", "up-out", "up-in"}
        Whether the barrier is hit from above (down) or below (up), and knocks the option out or in.
    monitoring : "continuous" or sequence of float
        The dates that count, up to `expiry`. Today and the expiry count only if they are listed.
    rebate : float, default 0
        Paid if the option has been knocked out, or has not been knocked in.
    rebate_at : {"expiry", "hit"}, default "expiry"
        When a knock-out pays its rebate. Under continuous monitoring, a hit is timed to within a
        month or a 32nd of the life, and so the result is not marked exact.
    start_date : date or str, optional
        When continuous monitoring starts. Its past is taken from the closes in the model's
        `history`. By default, a product on calendar dates has seen all of them.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=50, vol=0.3, rate=0.01)
    >>> option = mc.Barrier(
    ...     strike=50, expiry=1, barrier=65, style="up-out", monitoring="continuous")
    >>> round(mc.analytic.price(option, model), 6), round(mc.price(option, model).value, 4)
    (0.731529, 0.7315)
    """

    strike: Annotated[float, LEVEL]
    barrier: Annotated[float, LEVEL]
    style: Annotated[str, Parameter(Form.WORD, choices=STYLES)]
    rebate: Annotated[float, LEVEL._replace(low=0)] = 0.0
    rebate_at: Annotated[str, PAYMENT_TIME] = "expiry"

    def _validate(self) -> None:
        super()._validate()
        if self.rebate_at == "hit" and self._knocks_in:
            raise ValueError("rebate_at must be 'expiry' for a knock-in, got 'hit'")

    def _remainder(self, past: Past) -> Product | Status:
        if self._starts_later:
            return Status.BY_ITS_TERMS
        is_hit = self._is_past_level(past, *self._levels)
        if not (is_hit or self._is_monitored_no_more):
            return self._from_today()
        if is_hit == self._knocks_in:
            return European(strike=self.strike, expiry=float(self.expiry), kind=self.kind)
        is_owed = self.rebate and self.rebate_at == "expiry"
        return cash(self.rebate, self.expiry) if is_owed else Status.EXPIRED

    def _under(self, model: Observables) -> PathProduct:
        if self.rebate_at == "expiry":
            return self
        return CompiledContract.of(self, cast(Model, model), self._is_continuous)

    def _terms(self, c: Context) -> None:
        strike, rebate, (below, above) = self.strike, self.rebate, self._levels
        european = np.maximum(self._side * (c.spot(self.expiry, asset=0) - strike), 0)
        if self.rebate_at == "hit":
            end_when_touched(c, self, below, above, rebate, "rebate")
            c.pay(self.expiry, european, name="payoff")
        else:
            pair = (european, rebate) if self._knocks_in else (rebate, european)
            c.pay(self.expiry, np.where(touched(c, self, below, above), *pair), name="payoff")

    @property
    def _direction(self) -> int:
        return 1 if self.style.startswith("up") else -1

    @property
    def _levels(self) -> tuple[float | None, float | None]:
        """The lower barrier and the upper one, of which it has only one."""
        return (None, self.barrier) if self._direction > 0 else (self.barrier, None)

    @property
    def _knocks_in(self) -> bool:
        return self.style.endswith("in")

    @property
    def _european(self) -> European:
        return European(strike=self.strike, expiry=self.expiry, kind=self.kind)

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        super()._check_prices(model, signed, can_ruin)
        self._check_level("barrier", model, signed)

    def _is_hit(self, spot: float) -> bool:
        today_counts = self._is_continuous or self._dates[0] == 0 == self.monitoring[0]
        return today_counts and self._direction * (spot - self.barrier) >= 0

    def _simplified(self, spot: float) -> PathProduct:
        if not self._is_hit(spot):
            return self
        return self._european if self._knocks_in else cash(self.rebate)

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        monitor = self._monitor(model, indices, self._direction)
        payments = self.strike, self._side, self.rebate
        return kernels.Barrier(monitor, self.barrier, self._knocks_in, *payments)

    def _controls(self, model: Observables) -> list[PathProduct]:
        return [Linear(dates=(self.expiry,)), self._european]

    @property
    def _is_discontinuous(self) -> bool:
        return not self._is_continuous

    def _regime(self, spot: float) -> tuple[int, ...]:
        return (1 if self._is_hit(spot) else -1,)

    def _clearance(self, spot: float, signed: bool) -> float:
        return abs(spot - self.barrier if signed else math.log(spot / self.barrier))

    def _bounds(self, model: Observables) -> tuple[float, float]:
        upper = self._european._bounds(model)[1]
        if self._ends_monitored and not self._knocks_in and self._direction == self._side:
            upper = max(self._side * (self.barrier - self.strike), 0)
        return 0.0, max(upper, self.rebate)

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        payment = self._european._rare_payment(model, std_dev) + self.rebate
        payment += max(self._side * (self.barrier - self.strike), 0)
        return min(payment, self._bounds(model)[1])

    def _by_component(self, mixture: Lognormals) -> Floats:
        """Treat only the expiry as monitored, which is about right for one large jump."""
        strike, side, direction = self.strike, self._side, self._direction
        edge = side * max(side * self.barrier, side * strike)
        past_edge = mixture.european_parts(edge, side)
        past_edge += side * (edge - strike) * mixture.digital_parts(edge, side)
        inside = mixture.european_parts(strike, side) - past_edge
        hit = mixture.digital_parts(self.barrier, direction)
        rebates = self.rebate * (np.exp(mixture.log_weights) - hit if self._knocks_in else hit)
        return rebates + (past_edge if (direction == side) == self._knocks_in else inside)


@dataclass(frozen=True, kw_only=True)
class Lookback(Monitored):
    """An option on the highest or the lowest price until expiry. Its first price counts.

    With a floating strike, a call pays the last price less the lowest, and a put the highest less
    the last. With a fixed strike, a call is on the highest price and a put on the lowest. None of
    them pays less than 0.

    Parameters
    ----------
    expiry : float
        Years from today, a tenor or a date.
    monitoring : "continuous" or sequence of float
        The dates that count, up to `expiry`, which counts only if it is listed.
    kind : {"call", "put"}, default "call"
        The type of option, as described above.
    strike : float, optional
        At least 0, but of any sign under OU. The default is a floating strike.
    extreme : float, optional
        The highest or the lowest price so far, whichever the option is on.
    start_date : date or str, optional
        The day on which it was struck, whose close counts in place of today's spot. By default,
        continuous monitoring on calendar dates has seen every close in the model's `history`,
        unless `extreme` is given.

    Examples
    --------
    Haug (1998), page 62:

    >>> import mcpy as mc
    >>> model = mc.GBM(spot=120, vol=0.3, rate=0.1, div=0.06)
    >>> option = mc.Lookback(expiry=0.5, monitoring="continuous", extreme=100)
    >>> round(mc.analytic.price(option, model), 3)
    25.353
    """

    strike: Annotated[float | None, LEVEL] = None
    extreme: Annotated[float | None, LEVEL] = None

    _is_discontinuous = False
    _sampled_sides = 1

    @property
    def _direction(self) -> int:
        return -self._side if self.strike is None else self._side

    def _check_prices(self, model: str, signed: bool, can_ruin: bool) -> None:
        super()._check_prices(model, signed, can_ruin)
        self._check_level("extreme", model, signed)

    def _implied_start(self, past: Past) -> float:
        if self._past_monitoring:
            return self._past_monitoring[0]
        return super()._implied_start(past) if self.extreme is None else 0.0

    def _remainder(self, past: Past) -> Product | Status:
        if self._starts_later or not isinstance(self.monitoring, str):
            return Status.BY_ITS_TERMS  # in which today's spot counts only on a listed date
        closes, gaps = self._past_closes(past)
        if gaps and self.extreme is None:
            raise ValueError(gaps[0])
        seen = closes if self.extreme is None else [*closes, self.extreme]
        return self._from_today(extreme=(max if self._direction > 0 else min)(seen, default=None))

    def _running_extreme(self, spot: float) -> float:
        extreme = spot if self.extreme is None else self.extreme
        return max(spot, extreme) if self._direction > 0 else min(spot, extreme)

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        monitor = self._monitor(model, indices, self._direction)
        return kernels.Lookback(monitor, self._running_extreme(model._spots[0]), self.strike)

    def _terms(self, c: Context) -> None:
        direction, last = self._direction, c.spot(self.expiry, asset=0)
        if isinstance(self.monitoring, str):
            extreme = c.high if direction > 0 else c.low
            furthest = direction * extreme(self._start, self.expiry, asset=0)
        else:
            furthest = (direction * c.spot([self._start, *self.monitoring], asset=0)).max()
        if self.extreme is not None:
            furthest = np.maximum(furthest, direction * self.extreme)
        strike: Operand = last if self.strike is None else self.strike
        c.pay(self.expiry, np.maximum(furthest - direction * strike, 0), name="payoff")

    def _controls(self, model: Observables) -> list[PathProduct]:
        level = self._running_extreme(model._forward(0))
        if self.strike is not None:
            level = self._direction * max(self._direction * level, self._direction * self.strike)
        kind = "call" if self._direction > 0 else "put"
        beyond = European(strike=level, expiry=self.expiry, kind=kind)
        return [Linear(dates=(self.expiry,)), beyond]

    def _regime(self, spot: float) -> tuple[int, ...]:
        pairs = (self.extreme, spot), (self.strike, self._running_extreme(spot))
        return tuple(int(np.sign(level - price)) for level, price in pairs if level is not None)

    def _bounds(self, model: Observables) -> tuple[float, float]:
        if self.strike is None or self.kind == "call" or model._signed:
            return 0.0, math.inf
        return 0.0, self.strike

    def _by_component(self, mixture: Lognormals) -> Floats:
        strike = mixture.forward if self.strike is None else self.strike
        return mixture.european_parts(strike, self._side)
