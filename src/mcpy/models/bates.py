"""Heston's model with jumps in the price."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from mcpy.models.heston import Heston, SquareRootVariance
from mcpy.models.jumps import JumpDiffusion, Process
from mcpy.models.parameters import JUMP_RATE, JUMP_RETURN, JUMP_VOL


@dataclass(frozen=True, kw_only=True)
class JumpingHeston(JumpDiffusion, SquareRootVariance):
    """The base of Bates and SVCJ, so that neither inherits the other's formulas."""

    jump_rate: Annotated[float, JUMP_RATE]
    jump_return: Annotated[float, JUMP_RETURN]
    jump_vol: Annotated[float, JUMP_VOL]

    @cached_property
    def _diffusion(self) -> Heston:
        return Heston(
            spot=self.spot, v0=self.v0, kappa=self.kappa, theta=self.theta, sigma=self.sigma,
            rho=self.rho,
        )  # fmt: skip

    @property
    def _processes(self) -> tuple[Process, ...]:
        return (Process(self.jump_rate, self.jump_return, self.jump_vol),) if self.jump_rate else ()

    def _volatile_share(self, time: float) -> float:
        if self._diffusion._is_lognormal:
            return 1.0
        return super()._volatile_share(time) + min(self._total_rate * time, 1)


@dataclass(frozen=True, kw_only=True)
class Bates(JumpingHeston):
    """Bates's (1996) model, Broadie and Kaya's SVJ: Heston's, times Merton's jumps.

    dS/S = (rate - div - jump_rate jump_return) dt + sqrt(V) dW + (Y - 1) dN, with V as in `Heston`.
    N is a Poisson process, and each Y is lognormal. It has Heston's schemes, and under each of them
    a step may hold any number of jumps.

    Parameters
    ----------
    spot, v0, kappa, theta, sigma, rho, rate, div, dividends, premium
        As for `Heston`.
    jump_rate : float
        The mean number of jumps a year.
    jump_return : float
        E[Y] - 1, from -1: -0.12 for a mean fall of 12%.
    jump_vol : float
        The standard deviation of ln Y.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    Broadie and Kaya (2006), table 6:

    >>> import mcpy as mc
    >>> model = mc.Bates(spot=100, v0=0.008836, kappa=3.99, theta=0.014, sigma=0.27, rho=-0.79,
    ...                  jump_rate=0.11, jump_return=-0.12, jump_vol=0.15, rate=0.0319)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=5), model), 4)
    20.1642
    """
