"""What the models that lay lognormal jumps over a diffusion share."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from mccore.steppers.jumps import Jumping
from mccore.steppers.stepper import Stepper
from mcpy.base.arrays import Complexes, Flags, Floats
from mcpy.models.capabilities import JumpKind, Jumps, too_few_steps
from mcpy.models.equity import AffineEquity
from mcpy.models.model import StepperRequest


def check_jump_count(rate: float, time: float, most: float) -> None:
    if rate * time > most:
        raise ValueError(
            f"jump_rate must be at most {most / time:g} for a horizon of {time:g} years, "
            f"got {rate:g}"
        )


def check_single_jumps(scheme: str, lengths: Floats, rate: float) -> None:
    if rate * lengths.max(initial=0) > 1 + 1e-12:
        reason = "a step has at most one jump, with a chance of jump_rate times its length"
        raise too_few_steps(scheme, lengths, (1 + 1e-12) / rate, reason)


def steps_between_jumps(expected: float) -> float:
    """What jumps add to `_monitoring_steps`, as a bridge knows nothing of those in its step."""
    return 220 * expected + 180 * min(5 * expected, 1)


class Process(NamedTuple):
    """Poisson jumps that multiply the price by a lognormal Y."""

    rate: float
    mean_return: float  # E[Y] - 1
    vol: float  # the deviation of ln Y

    @property
    def ruins(self) -> bool:
        return self.mean_return == -1

    def log_moment(self, order: Complexes, conditional: bool = False) -> Complexes:
        """ln E[Y^order]. A jump to ruin has it only to the right of 0."""
        if self.ruins:
            return np.full_like(order, -1000)
        spread = 0 if conditional else self.vol**2 / 2
        return order * (math.log1p(self.mean_return) + (order - 1) * spread)


class JumpDiffusion(Jumps, AffineEquity):
    """It holds its diffusion, and so can never inherit a formula that ignores its jumps."""

    @property
    @abstractmethod
    def _diffusion(self) -> AffineEquity:
        """The model without its jumps."""

    @property
    @abstractmethod
    def _processes(self) -> tuple[Process, ...]:
        """Those with a rate above 0."""

    @property
    def _jump_growth(self) -> float:
        """What the jumps would add to the drift of the mean price."""
        return sum(process.rate * process.mean_return for process in self._processes)

    @property
    def _total_rate(self) -> float:
        return sum(process.rate for process in self._processes)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_jump_count(self._total_rate, dates[-1], 1e12)

    def _over(self, diffusion: Stepper, lengths: Floats, single: bool = False) -> Stepper:
        rates, returns, vols = np.reshape(self._processes, (-1, 3)).T
        return Jumping(diffusion, lengths, rates, returns, vols, single)

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        diffusion = self._diffusion._kernel(request, growth - self._jump_growth * request.lengths)
        return self._over(diffusion, request.lengths)

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        jumps = sum(np.minimum(4 + 20 * each.rate * lengths, 40).sum() for each in self._processes)
        return self._diffusion._path_cost(scheme, lengths) + float(jumps)

    @property
    def _can_ruin(self) -> bool:
        return any(process.ruins for process in self._processes)

    def _bridge(self, lengths: Floats) -> Floats:
        return self._diffusion._bridge(lengths)

    @property
    def _bridge_is_exact(self) -> bool:
        return self._diffusion._bridge_is_exact and not self._processes

    def _monitoring_steps(self, time: float) -> float:
        jumps = steps_between_jumps(self._total_rate * time)
        return self._diffusion._monitoring_steps(time) + jumps

    def _rough_jumps(self, time: float) -> tuple[float, list[JumpKind]]:
        kinds = [JumpKind(rate * time, gain, vol**2) for rate, gain, vol in self._processes]
        return self._diffusion._total_variance(time), kinds

    def _total_variance(self, time: float) -> float:
        variance, kinds = self._rough_jumps(time)
        return variance + sum(kind.total_variance for kind in kinds)

    @property
    def _jumps_matter(self) -> bool:
        return any(kind.mean_return or kind.variance for kind in self._rough_jumps(1)[1])

    @property
    def _is_lognormal(self) -> bool:
        return self._diffusion._is_lognormal and not self._jumps_matter

    def _varies_conditionally(self) -> bool:
        return self._diffusion._varies_conditionally() or self._jumps_matter

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        result = self._diffusion._log_moment(order, time, conditional)
        for process in self._processes:
            gain = special.expm1(process.log_moment(order, conditional))
            result = result + process.rate * time * (gain - order * process.mean_return)
        return result

    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        finite = self._diffusion._has_moment(order, time, conditional)
        return finite & ((order > 0) | (not self._can_ruin))

    def _ripple(self, order: Complexes, time: float) -> Floats:
        result = np.zeros(order.shape)
        for process in self._processes:
            moment = np.exp(process.log_moment(order))
            result += process.rate * time * (abs(moment) - moment.real)
        return result
