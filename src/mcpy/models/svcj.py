"""Heston's model with simultaneous jumps in the price and in the variance."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mccore.special.vector import complex_exp, complex_expm1, complex_log1p
from mccore.steppers.stepper import Stepper
from mccore.steppers.svcj import JumpToJump, Superposed
from mcpy.base import Complexes, Flags, Floats, _checks
from mcpy.base.parameters import LIKELY_VARIANCE, Parameter
from mcpy.models.bates import JumpingHeston
from mcpy.models.capabilities import JumpKind
from mcpy.models.jumps import check_jump_count
from mcpy.models.model import StepperRequest

MOST_JUMPS = 1e5  # expected on a path, as each is simulated
EXACT_JUMP_COST = 600  # nanoseconds, as each jump of the exact scheme needs an inversion
JUMP_COST = 50  # nanoseconds under any other scheme, beside the further step that each jump takes
_SLOPE = Parameter(low=-_checks.LARGEST_PARAMETER, least_size=1, smooth=True)


@dataclass(frozen=True, kw_only=True)
class SVCJ(JumpingHeston):
    """Duffie, Pan and Singleton's (2000) model: `Bates`, where each jump also raises the variance.

    dV = kappa (theta - V) dt + sigma sqrt(V) dW' + xi dN, where xi is exponential. Given xi, the
    price's factor Y has a normal logarithm whose mean is a constant plus jump_slope xi. The
    constant makes E[Y] - 1 equal jump_return (Broadie and Kaya, 2006, section 6.2).

    It has Heston's schemes. The exact ones are exact however close two jumps are, and the others
    split each path's steps at its jumps.

    Parameters
    ----------
    spot, v0, kappa, theta, sigma, rho, jump_rate, jump_return, rate, div, dividends, premium
        As for `Bates`.
    jump_vol : float
        The standard deviation of ln Y, given xi.
    var_jump_mean : float
        The mean of xi, a variance per year like `v0`. At 0 the model is `Bates`.
    jump_slope : float
        How far ln Y moves for each unit of xi. Times `var_jump_mean`, it must be under 1.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    Broadie and Kaya (2006), table 7:

    >>> import mcpy as mc
    >>> model = mc.SVCJ(spot=100, v0=0.007569, kappa=3.46, theta=0.008, sigma=0.14, rho=-0.82,
    ...                 jump_rate=0.47, jump_return=-0.1, jump_vol=0.0001, var_jump_mean=0.05,
    ...                 jump_slope=-0.38, rate=0.0319)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=1), model), 4)
    6.8619
    """

    var_jump_mean: Annotated[float, Parameter(likely=LIKELY_VARIANCE)]
    jump_slope: Annotated[float, _SLOPE]

    def _validate(self) -> None:
        super()._validate()
        if self._tilt >= 1:
            allowed = f"under 1 / var_jump_mean = {1 / self.var_jump_mean:g}, or a jump has no mean"
            raise ValueError(f"jump_slope must be {allowed}, got {self.jump_slope:g}")

    @property
    def _tilt(self) -> float:
        return self.jump_slope * self.var_jump_mean

    @property
    def _variance_jumps(self) -> tuple[float, float]:
        return self.jump_rate, self.var_jump_mean

    @property
    def _has_variance_jumps(self) -> bool:
        return self.jump_rate > 0 and self.var_jump_mean > 0

    def _check_dates(self, dates: Floats) -> None:
        check_jump_count(self.jump_rate, dates[-1], MOST_JUMPS)
        super()._check_dates(dates)

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        if not self.jump_rate:
            return super()._kernel(request, growth)
        growth = growth - self._jump_growth * request.lengths
        diffusion = self._diffusion._kernel(request, growth, self._variance_jumps)
        jumps = *self._processes[0], self.var_jump_mean, self.jump_slope
        return (Superposed if request.scheme == "exact" else JumpToJump)(diffusion, jumps)

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        each = EXACT_JUMP_COST if scheme == "exact" else JUMP_COST + self._schemes[scheme]
        return super()._path_cost(scheme, lengths) + each * self.jump_rate * float(lengths.sum())

    def _rough_jumps(self, time: float) -> tuple[float, list[JumpKind]]:
        variance, kinds = super()._rough_jumps(time)
        # The variance that a jump adds lasts for half of the time, or until it has reverted.
        more = self._tilt**2 + self.var_jump_mean * time / (2 + self.kappa * time)
        return variance, [kind._replace(variance=kind.variance + more) for kind in kinds]

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        if not self._has_variance_jumps:
            return super()._log_moment(order, time, conditional)
        with np.errstate(all="ignore"):
            # A jump with u years to go multiplies the moment by Y^order exp(xi B(u)).
            sizes = self.var_jump_mean / (1 - self._tilt * order)
            value, integral, lift = self._diffusion._riccati(conditional).solve(order, time, sizes)
            excess = complex_expm1(self._log_jump_moment(order, conditional))
            jumps = time * (excess - order * self.jump_return) + (1 + excess) * lift
            result: Complexes = self._diffusion._from_riccati(value, integral)
            result += self.jump_rate * jumps
        return result

    def _log_jump_moment(self, order: Complexes, conditional: bool = False) -> Complexes:
        """ln E[Y^order]."""
        from_xi = order * math.log1p(-self._tilt) - complex_log1p(-self._tilt * order)
        return self._processes[0].log_moment(order, conditional) + from_xi

    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        finite = super()._has_moment(order, time, conditional)
        if not self._has_variance_jumps:
            return finite
        with np.errstate(all="ignore"):
            weight: Floats = self._diffusion._riccati(conditional).solve(order, time)[0].real
            return finite & (self._tilt * order + self.var_jump_mean * np.maximum(weight, 0) < 1)

    def _jump_oscillation(self, order: Complexes, time: float) -> Floats:
        if not self._has_variance_jumps:
            return super()._jump_oscillation(order, time)
        moment = complex_exp(self._log_jump_moment(order))
        oscillation: Floats = self.jump_rate * time * (abs(moment) - moment.real)
        return oscillation
