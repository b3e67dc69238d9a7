"""Mean reversion with jumps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from mccore.steppers.reversion import Reverting, RevertingJumps
from mccore.steppers.stepper import Stepper
from mcpy.base import Complexes, Flags, Floats
from mcpy.base.parameters import PERCENTAGE, Form, Likely, Parameter
from mcpy.market.black import LARGEST_SCORE
from mcpy.market.curves import LARGEST_EXPONENT
from mcpy.models.capabilities import CharacteristicFunction, JumpKind, Jumps
from mcpy.models.drivers import Driver
from mcpy.models.jumps import check_jump_count, check_single_jumps, steps_between_jumps
from mcpy.models.model import StepperRequest, span
from mcpy.models.parameters import JUMP_RATE
from mcpy.models.reversion import VarianceCorrected

MOST_JUMPS = 1e6  # expected on a path, as each is simulated
JUMP_COST = 25  # nanoseconds
MOST_PANELS = 512  # of the quadrature in `_jump_log_moment`, which limits its time
MOST_DAMPING = 1e4  # order^2 times half the variance, beyond which a moment is skipped
LEAST_HALF_VARIANCE = 1e-4  # assumed for that test after full reversion, to limit the work
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_LIKELY_JUMP = Likely(3, "{:.0%} of the log price in one jump")  # a factor of 20
_JUMP_HINT = "It is a distance in ln price, either way."
_LOG_JUMP = Parameter(Form.NUMBER_OR_LIST, high=10, hint=_JUMP_HINT, likely=_LIKELY_JUMP)


class OneSidedJumps(NamedTuple):
    """The jumps in one direction. Their size is a normal truncated at 0."""

    rate: float
    sign: int
    centre: float
    std_dev: float

    def moments(self) -> tuple[float, float]:
        """The mean of a jump and of its square."""
        score = min(self.centre / self.std_dev, LARGEST_SCORE) if self.std_dev else LARGEST_SCORE
        lift = self.std_dev * math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        mean = self.centre + lift / float(special.ndtr(score))
        return self.sign * mean, self.centre * mean + self.std_dev**2

    def gain(self, order: NDArray[Any]) -> NDArray[Any]:
        """E[exp(order jump)] - 1."""
        order = self.sign * order
        logarithm = order * (self.centre + order * self.std_dev**2 / 2)
        if self.std_dev > 1e-8 * self.centre:  # otherwise the truncation has no effect
            score = self.centre / self.std_dev
            logarithm += special.log_ndtr(score + order * self.std_dev) - special.log_ndtr(score)
        result: NDArray[Any] = special.expm1(logarithm)
        return result


@dataclass(frozen=True, kw_only=True)
class Marlim(Jumps, VarianceCorrected, CharacteristicFunction):
    """Dias's (2004) Marlim model, of mean reversion with jumps.

    S = exp(x - C(t)), where dx = kappa (ln level - x) dt + vol dW + phi dN and N is a Poisson
    process. A jump phi goes up or down, and its size is normal, given that it is positive. C(t)
    gives the model the mean price of `Dias`, if `age` is 0, and the same long-run mean at any age.

    "exact" draws the time of each jump, and is exact at any step length. "euler" is the source's
    scheme: the exact step of the diffusion, then at most one jump. "milstein" is the same.

    Parameters
    ----------
    spot, level, kappa, vol, rate, premium, futures, age
        As for `Dias`.
    jump_rate : float
        The mean number of jumps a year, up and down together.
    jump_size : float or (up, down), default ln 2
        The centre of a jump's size in ln price, from 0 for both ways: ln 2 doubles or halves it.
    jump_sd : float or (up, down), default 0
        The standard deviation of the size, before truncation.
    up_probability : float, default 0.5
        The probability that a jump is upwards.
    compensation : {"exact", "half-variance"}, default "exact"
        "half-variance" is the source's C(t): half the variance of x, to which we add the mean
        of its jumps. It misses the mean price, by 0.18% in the source's example at ten years.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    >>> import mcpy as mc
    >>> oil = mc.Marlim(spot=18, level=20, kappa=0.346574, vol=0.2, jump_rate=0.25,
    ...                 premium=0.04, rate=0.04)
    >>> round(mc.analytic.price(mc.European(strike=18, expiry=5), oil), 4)
    2.6228
    """

    jump_rate: Annotated[float, JUMP_RATE]
    jump_size: Annotated[float | Sequence[float], _LOG_JUMP] = math.log(2)
    jump_sd: Annotated[float | Sequence[float], _LOG_JUMP._replace(high=5)] = 0.0
    up_probability: Annotated[float, Parameter(high=1, hint=PERCENTAGE)] = 0.5
    compensation: Annotated[str, Parameter(Form.WORD, choices=("exact", "half-variance"))] = "exact"

    def _validate(self) -> None:
        for name in ("jump_size", "jump_sd"):
            if np.shape(given := getattr(self, name)) not in ((), (2,)):
                raise ValueError(f"{name} must be a number or a pair (up, down), got {given}")
        super()._validate()

    @property
    def _sizes(self) -> Floats:
        """The centres (up, down), then the standard deviations."""
        return np.array([np.broadcast_to(each, 2) for each in (self.jump_size, self.jump_sd)])

    @property
    def _sides(self) -> Iterator[OneSidedJumps]:
        """The directions whose jumps have a positive rate and size."""
        rates = self.jump_rate * self.up_probability, self.jump_rate * (1 - self.up_probability)
        sides = map(OneSidedJumps, rates, (1, -1), *self._sizes.tolist())
        return (side for side in sides if side.rate > 0 and side.centre + side.std_dev > 0)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_jump_count(self.jump_rate, dates[-1], MOST_JUMPS)
        if abs(excess := self._compensation_error(dates[-1])) > LARGEST_EXPONENT:
            raise ValueError(
                f"compensation must be 'exact' for jumps so large, got {self.compensation!r}, "
                f"which misses the mean price by a factor of exp({excess:.3g})"
            )

    def _check_steps(self, scheme: str, lengths: Floats) -> None:
        check_single_jumps(scheme, lengths, self.jump_rate)

    def _stepper(self, request: StepperRequest) -> Stepper:
        diffusion = Reverting(*self._transition(request.lengths, "exact", request.real_world))
        (centres, std_devs), single = self._sizes, request.scheme != "exact"
        jumps = self.jump_rate, self.up_probability, centres, std_devs
        return RevertingJumps(diffusion, request.lengths, self.kappa, *jumps, single)

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return super()._drivers("exact")

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        jumps = JUMP_COST * self.jump_rate * float(lengths.sum())
        return super()._path_cost(scheme, lengths) + jumps

    @property
    def _fastest_rate(self) -> float:
        return max(self.kappa, self.jump_rate)

    def _monitoring_steps(self, time: float) -> float:
        return super()._monitoring_steps(time) + steps_between_jumps(self.jump_rate * time)

    def _jump_cumulants(self, time: ArrayLike) -> tuple[Floats, Floats]:
        """What the jumps add to the mean of x and to its variance."""
        moments = (side.rate * np.array(side.moments()) for side in self._sides)
        mean, square = sum(moments, np.zeros(2))
        return mean * span(self.kappa, time), square * span(2 * self.kappa, time)

    def _jump_log_moment(self, order: ArrayLike, time: ArrayLike) -> NDArray[Any]:
        """What the jumps add to ln E[exp(order x)], or NaN if it oscillates too fast to resolve."""
        # It is an integral over a jump's age. In the share u of the jump that is left, the
        # integrand gain(order u) / u has no singularity, so Gauss-Legendre serves for any kappa.
        orders, spans = np.broadcast_arrays(order, span(self.kappa, time))
        result = np.zeros_like(orders)
        for side in self._sides:
            # Once the spread of the sizes has damped the oscillation, panels widen geometrically.
            # The factors below trade the number of panels against the accuracy of each.
            damping = np.maximum(abs(orders) * side.std_dev / 12, 1e-9)
            last = np.arcsinh(damping)
            width = last - np.arcsinh(damping * np.maximum(1 - self.kappa * spans, 0))
            z = side.sign * side.std_dev * orders
            tilt = np.clip(z.real, 0, 5 + np.sqrt(np.maximum((z * z).real, 0)))
            needed = abs(orders) * (side.centre + side.std_dev * (1 + tilt)) * width / damping / 8
            result[needed > MOST_PANELS] = np.nan
            panels = 2 ** np.ceil(np.log2(np.maximum(needed, 1)))
            for count in np.unique(panels[panels <= MOST_PANELS]).astype(int).tolist():
                chosen = panels == count
                nodes = (np.arange(count)[:, None] + (_NODES + 1) / 2).ravel() / count
                angles = last[chosen, None] - np.outer(width[chosen], nodes)
                left = np.sinh(angles) / damping[chosen, None]
                terms = side.gain(orders[chosen, None] * left) / left
                mean = np.average(terms, 1, np.cosh(angles) * np.tile(_WEIGHTS, count))
                result[chosen] += side.rate * spans[chosen] * mean
        return result

    def _jump_drifts(self, lengths: Floats) -> Floats:
        return self._jump_log_moment(1.0, lengths)

    def _jump_offset(self, weight: ArrayLike, time: ArrayLike) -> Floats:
        if self.compensation == "exact":
            return self._jump_log_moment(weight, time)
        mean, variance = self._jump_cumulants(time)
        return np.multiply(weight, mean) + np.square(weight) * variance / 2

    def _offset(self, weight: ArrayLike, time: ArrayLike) -> Floats:
        return super()._offset(weight, time) + self._jump_offset(weight, time)

    def _compensation_error(self, time: float) -> float:
        """How far the chosen compensation leaves the logarithm of the mean price too high."""
        if self.compensation == "exact":
            return 0.0
        return float((self._jump_log_moment(1.0, [time]) - self._jump_offset(1.0, [time]))[0])

    def _excess(self, time: float) -> float:
        return super()._excess(time) + self._compensation_error(time)

    def _total_variance(self, time: float) -> float:
        return super()._total_variance(time) + float(self._jump_cumulants(time)[1])

    def _rough_jumps(self, time: float) -> tuple[float, list[JumpKind]]:
        kinds, window = [], min(time, 2 / max(self.kappa, 1e-100))  # older jumps have decayed
        kept, kept_square = special.exprel(-self.kappa * window * np.array([1, 2]))
        for side in self._sides:
            mean, square = side.moments()
            variance = max(square * kept_square - (mean * kept) ** 2, 0)
            mean_return = math.expm1(mean * kept + variance / 2)
            kinds.append(JumpKind(side.rate * window, mean_return, variance))
        return super()._total_variance(time), kinds

    @property
    def _is_lognormal(self) -> bool:
        return not any(self._sides)

    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        return np.ones_like(order, dtype=bool)

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        half_variance = 0 if conditional else self._variance_of_x(time) / 2
        # Large orders are costly, and all but the weakest diffusion makes them negligible.
        reverted = float(self.kappa * span(self.kappa, time))
        damping = max(half_variance, LEAST_HALF_VARIANCE * reverted**2)
        near, jumps = abs(order) ** 2 * damping < MOST_DAMPING, np.full_like(order, np.nan)
        jumps[near] = self._jump_log_moment(order[near], time)
        jumps -= order * self._jump_log_moment(1.0, [time])
        return order * (order - 1) * half_variance + jumps

    def _jump_oscillation(self, order: Complexes, time: float) -> Floats:
        result = np.zeros(order.shape)
        for side in self._sides:
            moment = 1 + side.gain(order)
            result += side.rate * span(self.kappa, time) * (abs(moment) - moment.real)
        return result
