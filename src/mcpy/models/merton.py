"""Merton's jump diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Form, Parameter, fields_of
from mcpy.market.curves import Curve, check_exponent
from mcpy.models.capabilities import StepRules
from mcpy.models.gbm import GBM
from mcpy.models.jumps import JumpDiffusion, Process, check_single_jumps
from mcpy.models.model import StepperRequest
from mcpy.models.parameters import JUMP_RATE, JUMP_RETURN, JUMP_VOL, VOLATILITY_CURVE


@dataclass(frozen=True, kw_only=True)
class Merton(JumpDiffusion, StepRules):
    """Merton's (1976) model: dS/S = (rate - div - jump_rate jump_return) dt + vol dW + (Y - 1) dN.

    N is a Poisson process, and each Y is lognormal. Sequences give several independent processes,
    as in McDonald, "Monte Carlo Valuation", section 8. A number beside them serves every process.

    "exact" draws any number of jumps in a step. "euler" is Maya's (2004) scheme: it steps ln S,
    with at most one jump a step. "milstein" is the same, as the noise of ln S is additive.

    Parameters
    ----------
    spot : float
        Today's price, above 0.
    vol : float or Curve
        The volatility between jumps, per square root of a year. It may be 0.
    jump_rate : float or sequence
        The mean number of jumps a year.
    jump_return : float or sequence
        E[Y] - 1, from -1: -0.1 for a mean fall of 10%, and -1 for a jump to ruin.
    jump_vol : float or sequence
        The standard deviation of ln Y.
    compensated : bool, default True
        If false, the drift does not make up for the jumps, as in Maya's equation 12. The
        discounted price is then no martingale, unless the jumps have a mean return of 0.
    rate, div, dividends, premium
        As for `GBM`.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    With a jump to ruin, a call is Black and Scholes's at the rate plus the jump rate:

    >>> import mcpy as mc
    >>> model = mc.Merton(spot=100, vol=0.2, jump_rate=0.02, jump_return=-1, jump_vol=0, rate=0.03)
    >>> round(mc.analytic.price(mc.European(strike=105, expiry=1), model), 6)
    8.021352
    """

    vol: Annotated[float | Curve, VOLATILITY_CURVE]
    jump_rate: Annotated[float | Sequence[float], JUMP_RATE._replace(form=Form.NUMBER_OR_LIST)]
    jump_return: Annotated[float | Sequence[float], JUMP_RETURN._replace(form=Form.NUMBER_OR_LIST)]
    jump_vol: Annotated[float | Sequence[float], JUMP_VOL._replace(form=Form.NUMBER_OR_LIST)]
    compensated: Annotated[bool, Parameter(Form.FLAG)] = True

    _schemes = GBM._schemes

    def _validate(self) -> None:
        super()._validate()
        counts = {
            name: len(value)
            for name, parameter, value in fields_of(self)
            if parameter.form is Form.NUMBER_OR_LIST and isinstance(value, tuple)
        }
        for name, count in counts.items():
            if count != (most := max(counts.values())):
                allowed = f"one number, or one for each of the {most} jump processes"
                raise ValueError(f"{name} must be {allowed}, got {count}")

    @cached_property
    def _diffusion(self) -> GBM:
        return GBM(spot=self.spot, vol=self.vol)

    @cached_property
    def _processes(self) -> tuple[Process, ...]:
        columns = np.broadcast_arrays(self.jump_rate, self.jump_return, self.jump_vol)
        return tuple(Process(*row) for row in np.column_stack(columns).tolist() if row[0] > 0)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        if not self.compensated:
            check_exponent("jump_rate times jump_return", self._jump_growth, dates[-1])

    def _check_steps(self, scheme: str, lengths: Floats) -> None:
        check_single_jumps(scheme, lengths, self._total_rate)

    def _growth(self, time: float) -> float:
        return super()._growth(time) + (0 if self.compensated else self._jump_growth * time)

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        single, jump_growth = request.scheme != "exact", self._jump_growth * request.lengths
        if self.compensated:  # by what the scheme's own jumps add, so that it keeps the forward
            added = np.log1p(np.maximum(jump_growth, 1e-16 - 1)) if single else jump_growth
            growth = growth - added
        diffusion = self._diffusion._kernel(request._replace(scheme="exact"), growth)
        return self._with_jumps(diffusion, request.lengths, single)

    @property
    def _fastest_rate(self) -> float:
        return self._total_rate
