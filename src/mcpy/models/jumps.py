"""The base of the jump diffusions with lognormal jumps: Merton, Bates and SVCJ."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from mccore.special.vector import complex_exp, complex_expm1
from mccore.steppers.jumps import Jumping
from mccore.steppers.stepper import Stepper
from mcpy.base import Complexes, Flags, Floats
from mcpy.models.capabilities import JumpKind, Jumps, too_few_steps
from mcpy.models.drivers import Driver
from mcpy.models.equity import AffineEquity
from mcpy.models.model import StepperRequest

MOST_JUMPS = 1e12  # expected on a path. Only their count is drawn, so the limit is high.
CERTAINTY = 1 + 1e-12  # the largest probability, allowing for rounding
# Nanoseconds for one process on a path and step: the least, more for each expected jump, the most.
LEAST_COST, JUMP_COST, MOST_COST = 4, 20, 40


def check_jump_count(rate: float, time: float, most: float) -> None:
    if rate * time > most:
        allowed = f"at most {most / time:g} for a horizon of {time:g} years"
        raise ValueError(f"jump_rate must be {allowed}, got {rate:g}")


def check_single_jumps(scheme: str, lengths: Floats, rate: float) -> None:
    if scheme != "exact" and rate * lengths.max(initial=0) > CERTAINTY:
        reason = "a step has at most one jump, with a probability of jump_rate times its length"
        raise too_few_steps(scheme, lengths, CERTAINTY / rate, reason)


def steps_between_jumps(expected: float) -> float:
    """Return the fitted addition to `_monitoring_steps`, given the `expected` number of jumps.

    A Brownian bridge ignores the jumps within its step, so jumps call for shorter steps.
    """
    return 220 * expected + 180 * min(5 * expected, 1)


class Process(NamedTuple):
    """Poisson jumps that multiply the price by a lognormal Y."""

    rate: float
    mean_return: float  # E[Y] - 1
    vol: float  # the standard deviation of ln Y

    @property
    def ruins(self) -> bool:
        return self.mean_return == -1

    def log_moment(self, order: Complexes, conditional: bool = False) -> Complexes:
        """ln E[Y^order]. For a jump to ruin, the order's real part must be above 0."""
        if self.ruins:
            return np.full_like(order, -1000)  # whose exponential is 0
        half_variance = 0 if conditional else self.vol**2 / 2
        return order * (math.log1p(self.mean_return) + (order - 1) * half_variance)


class JumpDiffusion(Jumps, AffineEquity):
    """A model that contains its diffusion, so that it inherits no formula that ignores jumps."""

    @property
    @abstractmethod
    def _diffusion(self) -> AffineEquity:
        """The model without its jumps."""

    @property
    @abstractmethod
    def _processes(self) -> tuple[Process, ...]:
        """The jump processes with a rate above 0."""

    @property
    def _jump_growth(self) -> float:
        """What the jumps would add to the drift of the mean price."""
        return sum(process.rate * process.mean_return for process in self._processes)

    @property
    def _total_rate(self) -> float:
        return sum(process.rate for process in self._processes)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_jump_count(self._total_rate, dates[-1], MOST_JUMPS)

    def _with_jumps(self, diffusion: Stepper, lengths: Floats, single: bool = False) -> Stepper:
        rates, returns, vols = np.reshape(self._processes, (-1, 3)).T
        return Jumping(diffusion, lengths, rates, returns, vols, single)

    def _kernel(self, request: StepperRequest, growth: Floats) -> Stepper:
        diffusion = self._diffusion._kernel(request, growth - self._jump_growth * request.lengths)
        return self._with_jumps(diffusion, request.lengths)

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        costs = (LEAST_COST + JUMP_COST * each.rate * lengths for each in self._processes)
        jumps = sum(np.minimum(each, MOST_COST).sum() for each in costs)
        return self._diffusion_cost(scheme, lengths) + float(jumps)

    @property
    def _can_ruin(self) -> bool:
        return any(process.ruins for process in self._processes)

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return self._diffusion._drivers(scheme)

    def _bridge(self, lengths: Floats) -> Floats:
        return self._diffusion._bridge(lengths)

    @property
    def _bridge_is_exact(self) -> bool:
        return self._diffusion._bridge_is_exact and not self._processes

    def _monitoring_steps(self, time: float) -> float:
        jumps = steps_between_jumps(self._total_rate * time)
        return self._diffusion._monitoring_steps(time) + jumps

    def _rough_jumps(self, time: float) -> tuple[float, list[JumpKind]]:
        kinds = [JumpKind(rate * time, mean, vol**2) for rate, mean, vol in self._processes]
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
            excess = complex_expm1(process.log_moment(order, conditional))
            result = result + process.rate * time * (excess - order * process.mean_return)
        return result

    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        finite = self._diffusion._has_moment(order, time, conditional)
        return finite & ((order > 0) | (not self._can_ruin))

    def _jump_oscillation(self, order: Complexes, time: float) -> Floats:
        result = np.zeros(order.shape)
        for process in self._processes:
            moment = complex_exp(process.log_moment(order))
            result += process.rate * time * (abs(moment) - moment.real)
        return result
