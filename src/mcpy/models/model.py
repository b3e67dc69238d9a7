"""What the rest of the package asks of a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from mccore import _checks
from mccore.steppers.stepper import Stepper
from mcpy import percentages
from mcpy.curves import Curve, accrued, checked_rate, largest_accrued
from mcpy.percentages import Likely, WithPercentages
from mcpy.terms import PERCENTAGE

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

LARGEST_EXPONENT = 100  # of a rate times a time
LEAST_DEFAULT_STEPS = 16
SLOWEST_REVERSION = (
    0.01  # a year. Below it, a long-run level is a century away and may be anything.
)
EXACT_SCHEMES = ("exact", "broadie-kaya")


class Request(NamedTuple):
    """What a stepper is wanted for."""

    scheme: str
    lengths: Floats
    real_world: bool
    paths: int  # over which any precomputation must pay
    threads: int


class Jumps(NamedTuple):
    """Jumps of one kind, as they bear on the price at one date."""

    expected: float  # in number
    mean_return: float
    variance: float  # that each adds to ln spot

    @property
    def total_variance(self) -> float:
        """Roughly what they all add to the variance of ln spot."""
        return self.expected * (self.mean_return**2 + self.variance)


def span(kappa: float, time: ArrayLike) -> Floats:
    """(1 - exp(-kappa time)) / kappa, which is the time itself at kappa = 0."""
    time = np.asarray(time, dtype=float)
    result: Floats = time * special.exprel(-kappa * time)
    return result


def linear_means(shift: float | Floats, scale: Floats) -> Floats:
    """What `Model._price_means` gives where each next mean is shift + scale times the value."""
    means = np.stack(np.broadcast_arrays(shift, scale, 1.0), axis=-1)
    return means if means.ndim == 3 else means[:, None]


def check_exponent(name: str, rate: float | Curve, time: float) -> None:
    exponent = largest_accrued(rate, time)
    if abs(exponent) > LARGEST_EXPONENT:
        raise ValueError(
            f"{name} must be within {LARGEST_EXPONENT / time:g} of 0 for a horizon of "
            f"{time:g} years, got {exponent / time:g}. {PERCENTAGE}"
        )


def too_few_steps(scheme: str, lengths: Floats, longest: float, reason: str) -> ValueError:
    return ValueError(
        f"steps must be at least {math.floor(lengths.sum() / longest) + 1:,} for the {scheme!r} "
        f"scheme, got a step of {lengths.max():g} years: {reason}"
    )


@dataclass(frozen=True, kw_only=True)
class Model(WithPercentages, ABC):
    """A law for one or more prices. The underscored members are for mcpy."""

    rate: float | Curve = 0.0
    premium: float = 0.0

    # Each scheme's rough nanoseconds a path and step, the default first. The costs size blocks
    # and default runs, so changing one changes what a seed gives.
    _schemes: ClassVar[Mapping[str, float]]
    _states: ClassVar[tuple[str, ...]] = ("spot",)  # the arrays of Paths that it fills
    _several: ClassVar[bool] = False  # do its prices have an axis for the assets?
    _signed: ClassVar[bool] = False  # can a price be negative?
    _has_own_normal: ClassVar[bool] = True  # for the conditional estimator to integrate out
    _independent: ClassVar[bool] = False  # is each step's own normal a factor of all later prices?
    _likely: ClassVar[Mapping[str, Likely]] = {
        **dict.fromkeys(("rate", "div", "divs"), percentages.RATE),
        "premium": percentages.PREMIUM,
        **dict.fromkeys(("vol", "vols", "long_run_vol", "vol_premium"), percentages.VOLATILITY),
        **dict.fromkeys(("v0", "theta", "var_jump_mean"), percentages.VARIANCE),
        **dict.fromkeys(("sigma", "xi"), percentages.VOLATILITY_OF_VARIANCE),
        **dict.fromkeys(("jump_return", "jump_vol"), percentages.JUMP),
        **dict.fromkeys(("jump_size", "jump_sd"), percentages.LOG_JUMP),
    }

    # Checks

    def __post_init__(self) -> None:
        self._store("rate", checked_rate("rate", self.rate))
        self._check_premium()

    def _check_premium(self) -> None:
        self._check("premium", -_checks.LARGEST_PARAMETER)

    def _doubts(self) -> dict[str, str]:
        """A signed price's `vol` and `premium` are amounts of money, of any size."""
        exempt = {"vol", "premium"} if self._signed else set()
        if getattr(self, "kappa", math.inf) < SLOWEST_REVERSION:
            exempt.add("theta")
        return {name: words for name, words in super()._doubts().items() if name not in exempt}

    def _check_dates(self, dates: Floats) -> None:
        """Refuse dates, in rising order, that the model cannot reach."""
        check_exponent("rate", self.rate, dates[-1])
        check_exponent("premium", float(np.abs(self.premium or 0).max()), dates[-1])

    def _check_steps(self, scheme: str, lengths: Floats) -> None:
        """Refuse steps that are too long for the scheme to make sense."""

    # Today's prices

    @property
    @abstractmethod
    def _spots(self) -> tuple[float, ...]:
        """Today's price of each asset."""

    @abstractmethod
    def _forward(self, time: float) -> float:
        """The risk-neutral mean price, of the first asset. After a cash dividend it is only a
        lower bound, as a price that is less than the cash drops by less."""

    def _forwards(self, time: float) -> Floats:
        return np.array([self._forward(time)])

    def _discount(self, time: float) -> float:
        return math.exp(-accrued(self.rate, time))

    @property
    def _knots(self) -> list[float]:
        """The dates at which one of its curves changes its forward, or the price drops."""
        values = [getattr(self, field.name) for field in fields(self)]
        curves = [each for each in (*values, *getattr(self, "divs", ())) if isinstance(each, Curve)]
        return [time for curve in curves for time in curve.times[:-1] if time > 0]

    def _growths(self, dates: Sequence[float]) -> Floats:
        """What money grows by, from each date to the last."""
        return np.array([self._discount(date) / self._discount(dates[-1]) for date in dates])

    def _advanced(self, time: float) -> Self:
        """The same model once `time` has passed. Only its dividends come nearer."""
        return self

    # Cash dividends

    def _drops(self, time: float) -> list[tuple[float, float]]:
        """The date and the cash of each, up to and including `time`."""
        return []

    def _cash_at(self, times: Floats) -> Floats:
        """What goes ex at each of these rising times, which must include the dividends' dates."""
        cash = np.zeros(len(times))
        for date, amount in self._drops(float(times[-1])) if len(times) else []:
            cash[np.argmin(abs(times - date))] += amount
        return cash

    # From one date to the next, for early exercise

    @abstractmethod
    def _price_means(self, times: Floats) -> Floats:
        """For each step between these times and each asset: (shift, scale, power), where the
        risk-neutral mean price at its end is shift + scale * (that at its start)^power."""

    def _variance_means(self, lengths: Floats) -> Floats | None:
        """The same for the variance, if that is known."""
        return None

    @property
    def _tick(self) -> float:
        """The time between the only dates on which the price moves, or 0."""
        return 0.0

    def _reachable(self, times: Floats) -> Floats:
        """The nearest dates on which the price is known."""
        return np.unique(np.round(times / self._tick)) * self._tick if self._tick else times

    @property
    def _reversion(self) -> float:
        """The speed at which the price itself reverts."""
        return 0.0

    # Simulation

    @abstractmethod
    def _stepper(self, request: Request) -> Stepper:
        """The kernel."""

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        """The rough nanoseconds that a path takes."""
        return self._schemes[scheme] * max(len(lengths), 1)

    def _setup_cost(self, scheme: str, lengths: Floats, paths: int) -> float:
        """The rough nanoseconds that a run takes on top of its paths."""
        return 0.0

    @property
    def _pace(self) -> float:
        """The rate, per year, of whatever a stepping scheme must keep up with."""
        return 0.0

    def _default_steps(self, scheme: str, conditional: bool, times: Floats, paths: int) -> Floats:
        """How many equal steps a scheme that is not exact should take to each time."""
        yearly = max(52, 4 * self._pace) if scheme == "qe" else max(252, 20 * self._pace)
        steps: Floats = np.maximum(times * yearly, times / times[-1] * LEAST_DEFAULT_STEPS)
        return steps

    def _prefers_conditional(self, time: float) -> bool:
        # A lognormal model would leave nothing worth simulating.
        return self._has_own_normal and not self._is_lognormal

    @property
    def _twin(self) -> "Model | None":
        """A model with formulas, whose paths the stepper can draw beside its own."""
        return None

    @property
    def _is_gaussian(self) -> bool:
        """Is every draw a normal? Then a path moves smoothly with every field."""
        return self._states == ("spot",)

    @property
    def _leaps(self) -> bool:
        """Can the price move far in a short step?"""
        return "jumps" in self._states or self._tick > 0

    @property
    def _ruins(self) -> bool:
        """Can the price jump to 0?"""
        return False

    # Between dates, for continuous monitoring

    def _bridge(self, lengths: Floats) -> Floats:
        """For each step, the variance of the Brownian bridge across it, beside any integrated
        variance that the stepper reports, and its slope in ln spot."""
        return np.zeros((len(lengths), 2))

    def _breaks(self, time: float) -> list[float]:
        """The dates before `time` that no bridge can cross."""
        return [knot for knot in self._knots if knot < time]

    @property
    def _bridge_is_exact(self) -> bool:
        return False

    def _watch_steps(self, time: float) -> float:
        """The equal steps to `time` that keep a bridge's bias under 0.3% of a price.

        The rules are fitted to coupled runs, and tools/check_watch_steps.py checks them.
        """
        raise ValueError(
            f"monitoring must be a list of dates under {type(self).__name__}, got 'continuous'"
        )

    # The law of the price at a date, for formulas and for honest error bars

    @abstractmethod
    def _total_variance(self, time: float) -> float:
        """Roughly the variance of ln spot, or of a signed spot. Exact if that is normal."""

    def _asset_variances(self, time: float) -> Floats:
        """The total variance of each asset."""
        return np.array([self._total_variance(time)])

    @property
    @abstractmethod
    def _is_lognormal(self) -> bool:
        """Is the variance certain, so that Black's formula on `_total_variance` is the price?"""

    def _varies_conditionally(self) -> bool:
        """Is anything left to simulate once the price's own normal is integrated out?"""
        return False

    def _moving_share(self, time: float) -> float:
        """Roughly the share of paths that carry the variance. On the rest it dies at once."""
        return 1.0

    def _rough_jumps(self, time: float) -> tuple[float, list[Jumps]]:
        """The variance of ln spot without the jumps, and each kind of them as if lognormal."""
        return 0.0, []

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        """ln E[(spot / forward)^order], continued to complex orders. Here, that of a lognormal.

        If `conditional`, the spot is replaced by its mean given all but its own normal.
        """
        return order * (order - 1) * (0 if conditional else self._total_variance(time) / 2)

    def _has_moment(
        self, order: Floats, time: float, conditional: bool = False
    ) -> NDArray[np.bool_]:
        """Is that moment finite, at these real orders?"""
        return np.ones_like(order, dtype=bool)

    def _ripple(self, order: Complexes, time: float) -> Floats:
        """How far jumps can lift the real part of `_log_moment` again, at orders further out."""
        return np.zeros(order.shape)

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        """`_log_moment` at one real order. It may be infinite."""
        orders = np.array([order])
        with np.errstate(all="ignore"):
            if not self._has_moment(orders, time, conditional)[0]:
                return math.inf
            return float(self._log_moment(orders + 0j, time, conditional)[0].real)
