"""Local and stochastic-local volatility: the models that reprice a surface."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np

from mccore._reuse import reused
from mccore.steppers.local_vol import LocalVolatility, StochasticLocalVolatility
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Row
from mcpy.market.curves import Curve
from mcpy.market.dates import StepDensity
from mcpy.models import parameters
from mcpy.models.capabilities import (
    Fitted,
    GaussianDraws,
    linear_means,
)
from mcpy.models.drivers import Driver, volatility_drivers
from mcpy.models.leverage import Leverage
from mcpy.models.leverage_adjoint import LeverageAdjoint, through_particles
from mcpy.models.local_steps import local_density
from mcpy.models.model import StepperRequest, span
from mcpy.models.step_tables import ByVariances, Variances
from mcpy.models.surface_model import SurfaceModel
from mcpy.models.variance_factor import Factor

LEAST_SIGMA = 1e-6  # times the root of V's level. It moves no price, and a step divides by it.
YEARLY_STEPS, LEAST_STEPS = 24, 16  # of local volatility, before those that its shape asks for
EULER_MULTIPLE = 8  # Euler's steps for each of Milstein's
MONITORING_STEPS, STOCHASTIC_MONITORING_STEPS = 100.0, 200.0  # without a random factor, and with it
KEPT_LEVERAGES = 32  # of bumped models, which the trades of a book share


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
    today, history : optional
        As for `GBM`. By default `today` is the surface's.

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
        return steps * (EULER_MULTIPLE if scheme == "euler" else 1)

    def _step_density(self, scheme: str, times: Floats) -> StepDensity:
        starts, yearly = local_density(self.surface._solution, times)
        return StepDensity(starts, yearly * (EULER_MULTIPLE if scheme == "euler" else 1))

    def _monitoring_steps(self, time: float) -> float:
        return MONITORING_STEPS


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
    today, history : optional
        As for `GBM`. By default `today` is the surface's.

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
        if own == pattern:
            return original._leverage
        return reused("leverages", (own, pattern), lambda: Leverage(*own, pattern), KEPT_LEVERAGES)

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
        return STOCHASTIC_MONITORING_STEPS
