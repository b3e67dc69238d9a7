"""Hull and White's stochastic volatility."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mccore.steppers.hull_white import LognormalVariance
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Row, _checks
from mcpy.base.parameters import LIKELY_VOLATILITY, Parameter
from mcpy.market.curves import check_exponent
from mcpy.models import capabilities, parameters
from mcpy.models.drivers import Driver, volatility_drivers
from mcpy.models.equity import Equity
from mcpy.models.gbm import GBM
from mcpy.models.heston import variance_rows
from mcpy.models.model import StepperRequest

PROBES = 24  # dates on which `_step_need` is computed. Interpolation between them saves time.
# "auto" conditions only up to this `_step_need`, or this multiple of the plain estimator's.
AFFORDABLE_NEED, AFFORDABLE_RATIO = 15, 4

_LONG_RUN_VOL = Parameter(likely=LIKELY_VOLATILITY, greek="parallel_vega")
_VOL_PREMIUM = Parameter(low=-_checks.LARGEST_PARAMETER, likely=LIKELY_VOLATILITY)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Gauss-Legendre panels over (0, 1) narrow towards both ends, where a variance can change fastest.
_EDGES = np.concatenate([[0], np.geomspace(1e-14, 0.5, 48), 1 - np.geomspace(0.25, 1e-3, 9), [1]])
_TIMES = (_EDGES[:-1, None] + np.outer(np.diff(_EDGES), _NODES + 1) / 2).ravel()
_TIME_WEIGHTS = np.outer(np.diff(_EDGES), _WEIGHTS / 2).ravel()


@dataclass(frozen=True, kw_only=True)
class HullWhiteSV(
    Equity,
    capabilities.GaussianDraws,
    capabilities.LognormalCase,
    capabilities.ConditionallyGaussian,
    capabilities.BrownianBridge,
    capabilities.StepRules,
    capabilities.ControlPath,
    capabilities.Driven,
):
    """Hull and White's (1987) model, in which the variance V is lognormal, as in Maya (2004).

    dS/S = (rate - div) dt + sqrt(V) dW and dV/V = mu dt + xi dW', where W and W' have correlation
    rho, and mu = kappa (long_run_vol - sqrt(V)) - vol_premium.

    It has no exact scheme. "euler" steps ln S and ln V, and "milstein" adds the second-order term.
    Unless given `steps`, they take enough to keep the bias below the standard error.

    Parameters
    ----------
    spot : float
        Today's price, above 0.
    v0 : float
        Today's variance, per year: 0.04 for a volatility of 20%.
    xi : float
        The volatility of the variance, per square root of a year. It may be 0.
    rho : float, default 0
        The correlation, from -1 to 1.
    kappa : float, default 0
        The strength of reversion, per year and unit of volatility.
    long_run_vol : float, optional
        The volatility that it reverts to, such as 0.2. The default is today's.
    vol_premium : float, default 0
        The amount by which the risk-neutral measure lowers mu. The real-world mu omits it.
    rate, div, dividends, premium
        As for `GBM`.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    Maya's table, at six months:

    >>> import mcpy as mc
    >>> model = mc.HullWhiteSV(spot=1, v0=0.01, xi=1)
    >>> estimate = mc.price(mc.European(strike=1, expiry=0.5), model, paths=20_000, seed=1)
    >>> round(estimate.value, 3), estimate.exact
    (0.028, False)
    """

    v0: Annotated[float, parameters.INITIAL_VARIANCE]
    xi: Annotated[float, parameters.VOLATILITY_OF_VARIANCE]
    rho: Annotated[float, parameters.CORRELATION] = 0.0
    kappa: Annotated[float, parameters.REVERSION_SPEED] = 0.0
    long_run_vol: Annotated[float | None, _LONG_RUN_VOL] = None
    vol_premium: Annotated[float, _VOL_PREMIUM] = 0.0

    _schemes: ClassVar[Mapping[str, float]] = {"euler": 10, "milstein": 10}
    _has_independent_steps, _is_linear_in_drivers = True, False

    @property
    def _state(self) -> tuple[Row, ...]:
        return *super()._state, *variance_rows(self.v0)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_exponent("vol_premium", self.vol_premium, dates[-1])

    def _drift_at_zero(self, real_world: bool = False) -> float:
        """The drift mu where V is 0."""
        level = math.sqrt(self.v0) if self.long_run_vol is None else self.long_run_vol
        return self.kappa * level - (0 if real_world else self.vol_premium)

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        process = self.v0, self._drift_at_zero(request.real_world), self.kappa, self.xi, self.rho
        return LognormalVariance(process, request.lengths, growth, request.scheme == "milstein")

    @property
    def _control_model(self) -> GBM:
        return GBM(spot=self.spot, vol=math.sqrt(self.v0), rate=self.rate, div=self.div)

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return volatility_drivers(self.rho)

    def _bridge(self, lengths: Floats) -> Floats:
        return np.zeros((len(lengths), 2))

    def _monitoring_steps(self, time: float) -> float:
        swing = self.xi * math.sqrt(time)
        return 16 + 200 * abs(self.rho) * swing + 30 * swing**2

    def _deterministic_variance(self, time: ArrayLike) -> Floats:
        """V if xi were 0, when the volatility follows a logistic curve."""
        time, vol, drift = np.asarray(time, dtype=float), math.sqrt(self.v0), self._drift_at_zero()
        rise = -abs(drift) * time / 2  # written so that no exponential overflows
        saturation = self.kappa * vol * time / 2 * special.exprel(rise)
        today, later = (np.exp(rise), 1) if drift > 0 else (1, np.exp(rise))
        variance: Floats = (vol * later / (today + saturation + 1e-300)) ** 2
        return variance

    def _total_variance(self, time: float) -> float:
        return time * float((self._deterministic_variance(time * _TIMES) * _TIME_WEIGHTS).sum())

    @property
    def _is_lognormal(self) -> bool:
        return self.xi == 0 or self.v0 == 0

    def _varies_conditionally(self) -> bool:
        return self.xi > 0 or self.rho != 0

    def _log_std_dev(self, time: float) -> float:
        """Roughly the standard deviation of the logarithm of the integrated variance."""
        reversions = self.kappa * math.sqrt(self._total_variance(time) * time) / 2
        return self.xi * math.sqrt(time / (3 + reversions**2))

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        # The true moment is often infinite, but only through paths that no run will see. So this
        # is the moment of a lognormal, with as much variance as one path in a thousand has.
        variance = self._total_variance(time) * math.exp(min(3 * self._log_std_dev(time), 100))
        return order * (order - 1) / 2 * variance * (self.rho**2 if conditional else 1)

    def _step_need(self, time: float, conditional: bool) -> float:
        """A bound on steps x bias / the standard deviation of one path's payoff.

        The bias is of first order, so this times the root of the paths is the steps needed. The
        terms have the forms of the scheme's errors. Their factors were fitted from above to coupled
        runs of some 800 models, for calls, puts and digitals out to 2.5 standard deviations.
        """
        total = self._total_variance(time)
        if total == 0:
            return 0.0
        start, end = map(float, self._deterministic_variance([0, time]))
        swing = self.xi * math.sqrt(time)  # the standard deviation of ln V, without reversion
        skew = swing * abs(self.rho)
        # Each step uses the variance at its start, which misses part of any trend.
        trend = abs(end - start) * time / total
        if not conditional:
            return 0.45 * trend + 0.2 * min(swing, 0.3) + 0.1 * (swing**2 + skew**2) + 0.5 * skew
        reversions = self.kappa * math.sqrt(max(start, end)) * time / 2
        shift = 1.7 * trend + 0.1 * swing**2 * min(reversions, 1)
        noise = math.hypot(min(self._log_std_dev(time), 1), 0.6 * self.rho, 1e-6)  # hides the shift
        return shift / noise + 2 * min(swing, 0.3) + 1.4 * swing**2 + 5.5 * skew**2

    def _default_steps(self, scheme: str, conditional: bool, times: Floats, paths: int) -> Floats:
        probes = np.unique(times[np.rint(np.geomspace(1, len(times), PROBES)).astype(int) - 1])
        needs = np.interp(times, probes, [self._step_need(time, conditional) for time in probes])
        # However few the paths, the steps must be short enough for first-order bias to dominate.
        highest = self._deterministic_variance([0, times[-1]]).max()
        pace = self.kappa * math.sqrt(highest) + self.xi**2
        return np.maximum(needs * math.sqrt(paths), 2 * pace * times)

    def _prefers_conditional(self, time: float) -> bool:
        plain, conditional = (self._step_need(time, each) for each in (False, True))
        # The work for a given error is proportional to the need times the cube of a path's standard
        # deviation, of which conditioning leaves about this share.
        left = math.hypot(0.4 * min(self._log_std_dev(time), 1), 0.75 * self.rho)
        # Where almost no noise is left, no number of steps would bring the bias below it.
        affordable = conditional <= max(AFFORDABLE_NEED, AFFORDABLE_RATIO * plain)
        return not self._is_lognormal and affordable and conditional * left**3 <= plain
