"""Local and stochastic-local volatility: the models that reprice a surface."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, cast

import numpy as np

from mccore._reuse import store_of
from mccore.steppers.local_vol import LocalVolatility, StochasticLocalVolatility
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Form, Parameter, Row, checked_instance, fields_of
from mcpy.base.observables import VARIANCE_SLOPE
from mcpy.market.curves import Curve
from mcpy.market.dates import StepDensity
from mcpy.market.quotes import LATEST
from mcpy.market.surface import VolSurface
from mcpy.models import parameters
from mcpy.models.capabilities import (
    BrownianBridge,
    Driven,
    Fitted,
    GaussianDraws,
    StepRules,
    linear_means,
)
from mcpy.models.drivers import Driver, volatility_drivers
from mcpy.models.equity import Equity
from mcpy.models.leverage import Leverage
from mcpy.models.leverage_adjoint import LeverageAdjoint, through_particles
from mcpy.models.local_steps import local_density, quote_steps
from mcpy.models.model import StepperRequest, span
from mcpy.models.step_tables import ByVariances, StepTables, Variances
from mcpy.models.variance_factor import Factor

LEAST_SIGMA = 1e-6  # times the root of V's level. It moves no price, and a step divides by it.
YEARLY_STEPS, LEAST_STEPS = 24, 16  # of local volatility, before those that its shape asks for
EULER_STEPS = 8  # for each step of Milstein's
KEPT_TABLES = 6  # sets, which is enough for the points of a gamma
# The fields that other models hold themselves, and that these take from their surface.
MARKET = {"spot": parameters.SPOT, "rate": parameters.INTEREST_RATE, "div": parameters.YIELD}


def _checked_surface(name: str, given: object) -> VolSurface:
    return checked_instance(name, given, VolSurface, [VolSurface])


def _from_surface(name: str) -> property:
    return property(lambda self: getattr(self.surface, name), doc=f"The surface's `{name}`.")


@dataclass(frozen=True, kw_only=True)
class SurfaceModel(Equity, BrownianBridge, Driven, StepRules, Fitted):
    """A model whose European options are priced by a `VolSurface`, which also holds its market."""

    surface: Annotated[
        VolSurface, Parameter(Form.TERMS, check=_checked_surface, scale=None, version=3)
    ]
    if not TYPE_CHECKING:  # These are not fields here, which a type checker cannot be told.
        spot: ClassVar = _from_surface("spot")
        rate: ClassVar = _from_surface("rate")
        div: ClassVar = _from_surface("div")
        dividends: ClassVar = ()

    _is_linear_in_drivers, _kernel_base = False, LocalVolatility

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, _, value in fields_of(self)}

    def _shown(self, name: str, room: int) -> str:
        return self.surface._brief if name == "surface" else super()._shown(name, room)

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        yield from ((name, each, getattr(self, name)) for name, each in MARKET.items())
        yield "implied_vol", parameters.VOLATILITY, float(self.surface.implied_vol.mean())
        yield from super()._parameters()

    def _replaced(self, name: str, value: Any) -> Self:  # noqa: ANN401
        if name == "implied_vol":
            change = value - self.surface.implied_vol.mean()
            return replace(self, surface=self.surface._shifted(change))
        if name in MARKET:
            return replace(self, surface=self.surface._moved(**{name: value}))
        return super()._replaced(name, value)

    def _with_carry(self, rate: float | Curve, div: float | Curve, premium: float) -> Self:
        return replace(self, surface=self.surface._moved(rate=rate, div=div), premium=premium)

    def _advanced(self, time: float) -> Self:
        return replace(self, surface=self.surface._advanced(time))

    @property
    def _longest_advance(self) -> float:
        return float(self.surface.expiry.min()) / 2

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        if dates[-1] > LATEST:
            raise ValueError(
                f"the last date must be at most {LATEST} years away under {type(self).__name__}, "
                f"got {dates[-1]:g}"
            )

    def _total_variance(self, time: float) -> float:
        return float(self.surface._solution.local_vols.total_variance(np.array(time)))

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        return order * (order - 1) / 2 * self._total_variance(time)

    @property
    def _variance_rows(self) -> tuple[Row, ...]:
        today = float(self.surface._solution.local_vols.pieces[0].at(np.zeros(1))[0]) ** 2
        rows = {"integrated_variance": 0.0, VARIANCE_SLOPE: 0.0, "variance": today}
        return tuple(Row(name, value, is_markov=False) for name, value in rows.items())

    def _bridge(self, lengths: Floats) -> Floats:
        return np.zeros((len(lengths), 2))

    @abstractmethod
    def _variances(self, horizon: float) -> Variances:
        """The local variance, and what the leverage multiplies it by."""

    def _plan(
        self, request: StepperRequest, growth: Floats, means: Floats
    ) -> tuple[Floats, Floats, float]:
        """Return the kernel's arguments, given the mean of any V today and after each step."""
        lengths, found = request.lengths, self._tables(request.lengths, request.scheme)
        forwards = self.surface._growth(np.append(0, np.cumsum(lengths)))
        columns = forwards[:-1], forwards[1:], growth, lengths, means[:-1], means[1:]
        steps = np.column_stack([*found.columns, *columns])
        return found.tables, steps, self._variance_rows[-1].today

    def _tables(self, lengths: Floats, scheme: str) -> StepTables:
        """The tables last used are kept, for the bumps that leave them alone."""
        is_euler, kept = scheme == "euler" and scheme in self._schemes, store_of("step tables")
        found: StepTables | None = kept.pop(key := (self._fit, lengths.tobytes(), is_euler), None)
        if found is None:
            variances = self._variances(float(np.cumsum(lengths).max(initial=0)))
            total_variance = self.surface._solution.local_vols.total_variance
            found = StepTables(variances, lengths, lambda t: np.sqrt(total_variance(t)), is_euler)
        if len(kept) >= KEPT_TABLES:
            del kept[next(iter(kept))]
        kept[key] = found
        return found

    @property
    def _fit(self) -> Hashable:
        """The object from which the `_variances` come."""
        return self.surface._solution

    @abstractmethod
    def _by_variances(self, gradient: Floats, parts: Iterable[ByVariances]) -> Floats:
        """Return `_by_fit_outputs`, whose first columns add to this gradient by the pieces."""

    @property
    def _fit_inputs(self) -> Floats:
        return np.append(self.surface._quotes.implied_vol, self.surface._quotes._moneyness)

    def _quote_steps(self, dates: Floats) -> list[Floats]:
        return quote_steps(self.surface._solution, dates)

    def _keep_fit_of(self, original: Fitted) -> bool:
        surface = cast(SurfaceModel, original).surface
        if not np.array_equal(self.surface.expiry, surface.expiry):
            return False
        vars(self.surface)["_solution"] = surface._solution
        return True

    def _by_fit_outputs(self, by_kernel: Floats, lengths: Floats, scheme: str) -> Floats:
        local_vols, found = self.surface._solution.local_vols, self._tables(lengths, scheme)
        gradient = np.zeros((len(by_kernel), local_vols.offsets[-1]))
        by_today = 2 * self._variance_rows[-1].today * by_kernel[:, -1:]
        local_vols.add_gradient(gradient, 0, np.zeros(1), by_today)
        return self._by_variances(gradient, found.reverse(by_kernel[:, : found.tables.size]))

    def _by_fit_inputs(self, by_outputs: Floats, seed: int) -> Floats:
        return self.surface._solution.by_quotes(by_outputs, len(self.surface._quotes))

    def _flow_tail(self, lengths: Floats, scheme: str) -> float:
        return self._tables(lengths, scheme).flow_tail


@dataclass(frozen=True, kw_only=True)
class LocalVol(SurfaceModel, GaussianDraws):
    """Dupire's (1994) local volatility: dS/S = (rate - div) dt + surface.local_vol(S, t) dW.

    It reprices every European option of its surface, which also gives its `spot`, `rate` and `div`.
    Its schemes are "milstein", which here is of second order, and "euler". Both step ln S.

    Parameters
    ----------
    surface : VolSurface
    premium : float, default 0
        The real-world drift less the risk-neutral one. It affects no option's price.

    Examples
    --------
    >>> import mcpy as mc
    >>> vols = [[0.252, 0.209, 0.178], [0.238, 0.207, 0.183]]
    >>> model = mc.LocalVol(surface=mc.VolSurface(
    ...     spot=100, strike=[85, 100, 115], expiry=[[0.5], [1]], implied_vol=vols))
    >>> put = mc.price(mc.European(strike=85, expiry=1, kind="put"), model, seed=1)
    >>> round(mc.analytic.implied_vol(put, spot=100, strike=85, expiry=1, kind="put"), 2)
    0.24
    """

    _schemes: ClassVar[Mapping[str, float]] = {"milstein": 8, "euler": 8}

    @property
    def _state(self) -> tuple[Row, ...]:
        return *super()._state, *self._variance_rows

    def _variances(self, horizon: float) -> Variances:
        found = self.surface._solution.local_vols
        return Variances(found.starts, 1, lambda number, x: found.pieces[number].at(x) ** 2)

    def _by_variances(self, gradient: Floats, parts: Iterable[ByVariances]) -> Floats:
        found = self.surface._solution.local_vols
        for number, x, by_variances in parts:
            by_log_vols = by_variances[:, 0] * (2 * found.pieces[number].at(x) ** 2)
            found.add_gradient(gradient, number, x, by_log_vols)
        return gradient

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        return LocalVolatility(*self._plan(request, growth, np.ones(len(growth) + 1)))

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return (Driver(),)

    def _default_steps(self, scheme: str, conditional: bool, times: Floats, paths: int) -> Floats:
        steps: Floats = np.maximum(YEARLY_STEPS * times, LEAST_STEPS * times / times[-1])
        return steps * (EULER_STEPS if scheme == "euler" else 1)

    def _step_density(self, scheme: str, times: Floats) -> StepDensity:
        starts, yearly = local_density(self.surface._solution, times)
        return StepDensity(starts, yearly * (EULER_STEPS if scheme == "euler" else 1))

    def _monitoring_steps(self, time: float) -> float:
        return 100.0


@dataclass(frozen=True, kw_only=True)
class StochasticLocalVol(SurfaceModel):
    """Heston's variance with a leverage L, by which the model reprices every option of a surface.

    dS/S = (rate - div) dt + L(t, S) sqrt(V) dW and dV = kappa (theta - V) dt + sigma sqrt(V) dW',
    where W and W' have correlation rho. L^2 is the local variance over E[V | S], and is found from
    particles when first needed. Where E[V | S] is under a sixth of E[V], L stops growing and the
    rest of the variance is local. At a `sigma` of 0 the model is `LocalVol`.

    Its scheme is "qe". In `Paths` and contracts, "variance" is the price's own variance and
    "variance_factor" is V.

    Parameters
    ----------
    surface : VolSurface
        It also gives the `spot`, the `rate` and the `div`.
    v0, kappa, theta, sigma, rho : float
        As for `Heston`, but V must not be 0 for ever. They shape the dynamics of the smile, and
        move no European option's price.
    premium : float, default 0
        The real-world drift less the risk-neutral one. It affects no option's price.

    Examples
    --------
    >>> import mcpy as mc
    >>> vols = [[0.252, 0.209, 0.178], [0.238, 0.207, 0.183]]
    >>> surface = mc.VolSurface(spot=100, strike=[85, 100, 115], expiry=[[0.5], [1]],
    ...                         implied_vol=vols)
    >>> model = mc.StochasticLocalVol(surface=surface, v0=0.04, kappa=1, theta=0.04, sigma=0.4,
    ...                               rho=-0.6)
    >>> put = mc.price(mc.European(strike=85, expiry=1, kind="put"), model, seed=1)
    >>> round(mc.analytic.implied_vol(put, spot=100, strike=85, expiry=1, kind="put"), 2)
    0.24
    """

    v0: Annotated[float, parameters.VARIANCE]
    kappa: Annotated[float, parameters.REVERSION_SPEED]
    theta: Annotated[float, parameters.VARIANCE]
    sigma: Annotated[float, parameters.VOLATILITY_OF_VARIANCE]
    rho: Annotated[float, parameters.CORRELATION]

    _schemes: ClassVar[Mapping[str, float]] = {"qe": 24}

    def _validate(self) -> None:
        super()._validate()
        if self.v0 == self.kappa * self.theta == 0:
            raise ValueError("v0 must be above 0 if kappa or theta is 0, got 0: V would stay at 0")

    @property
    def _factor_process(self) -> Factor:
        sigma = max(self.sigma, LEAST_SIGMA * max(self.v0, self.theta * bool(self.kappa)) ** 0.5)
        return Factor(self.v0, self.kappa, self.theta, sigma, self.rho)

    @cached_property
    def _leverage(self) -> Leverage:
        own = self.surface._solution, self._factor_process
        original: StochasticLocalVol | None = vars(self).get("_original")
        if original is None:
            return Leverage(*own, own)
        pattern = original.surface._solution, original._factor_process
        return original._leverage if own == pattern else Leverage(*own, pattern)

    def _replaced(self, name: str, value: Any) -> Self:  # noqa: ANN401
        return self._on_common_numbers(super()._replaced(name, value))

    def _advanced(self, time: float) -> Self:
        return self._on_common_numbers(super()._advanced(time))

    def _with_carry(self, rate: float | Curve, div: float | Curve, premium: float) -> Self:
        return self._on_common_numbers(super()._with_carry(rate, div, premium))

    def _on_common_numbers(self, moved: Self) -> Self:
        """Let a bumped model's particles take this one's steps, so that their noise cancels."""
        vars(moved)["_original"] = self
        return moved

    def _keep_fit_of(self, original: Fitted) -> bool:
        is_alike = self._factor_process == cast(StochasticLocalVol, original)._factor_process
        if is_kept := is_alike and super()._keep_fit_of(original):
            vars(self)["_leverage"] = cast(StochasticLocalVol, original)._leverage
        return is_kept

    @property
    def _state(self) -> tuple[Row, ...]:
        factor = Row("variance_factor", self.v0, is_variance=True)
        return *super()._state, factor, *self._variance_rows

    def _variances(self, horizon: float) -> Variances:
        return self._leverage.variances(horizon)

    @property
    def _fit(self) -> Hashable:
        return self._leverage

    def _by_variances(self, gradient: Floats, parts: Iterable[ByVariances]) -> Floats:
        return LeverageAdjoint(self._leverage, gradient).with_means(parts)

    def _by_fit_inputs(self, by_outputs: Floats, seed: int) -> Floats:
        return super()._by_fit_inputs(through_particles(self._leverage, by_outputs, seed), seed)

    def _flow_tail(self, lengths: Floats, scheme: str) -> float:
        unevenness = float(self._factor_process.unevenness(np.array(lengths.sum())))
        return super()._flow_tail(lengths, scheme) * unevenness**2

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        factor, times = self._factor_process, np.append(0, np.cumsum(request.lengths))
        return StochasticLocalVolatility(*self._plan(request, growth, factor.mean(times)), factor)

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return volatility_drivers(self.rho)

    def _other_means(self, scheme: str, lengths: Floats) -> dict[int, Floats]:
        inflow = self.kappa * self.theta * span(self.kappa, lengths)
        return {1: linear_means(inflow, np.exp(-self.kappa * lengths))}

    def _default_steps(self, scheme: str, conditional: bool, times: Floats, paths: int) -> Floats:
        yearly = self._factor_process.yearly_steps(times)
        steps: Floats = np.maximum(yearly * times, LEAST_STEPS * times / times[-1])
        return steps

    def _step_density(self, scheme: str, times: Floats) -> StepDensity:
        starts, yearly = local_density(self.surface._solution, times)
        ends = np.append(starts[1:], times[-1])
        return StepDensity(starts, yearly * self._factor_process.unevenness(ends))

    def _monitoring_steps(self, time: float) -> float:
        return 200.0
