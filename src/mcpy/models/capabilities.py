"""What a model may add to its core, by deriving from a class here.

Each capability enables some pricing methods, which are never used on a model without it. The
functions at the end accept any model, whether or not it has the capability.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from mccore.steppers.stepper import Stepper
from mcpy.base import Complexes, Flags, Floats, Form, MultiAsset, Row, Unit
from mcpy.base.observables import VARIANCE_SLOPE, row_index
from mcpy.market.curves import Curve
from mcpy.market.dates import StepDensity
from mcpy.models.drivers import Driver, diffusion_variances
from mcpy.models.model import Model, StepperRequest

LEAST_DEFAULT_STEPS = 16
# A discretisation scheme's default steps a year: the least, and the multiple of `_fastest_rate`.
QE_STEPS, EULER_STEPS = (52, 4), (252, 20)


class GaussianDraws(Model):
    """Every draw is a normal, so a path moves smoothly with every field, and can be shifted far."""


class Fitted(Model):
    """The model is fitted to quotes, and a bump fits it again.

    A new fit adds a little noise, as from one more iteration, so only a wide difference gives a
    derivative. An adjoint instead keeps the fit, and takes its gradient back to the fit's inputs.
    """

    _kernel_base: ClassVar[type[Stepper]]  # of the stepper whose coefficients come from the fit

    @property
    @abstractmethod
    def _fit_inputs(self) -> Floats:
        """The numbers of which the fit is a function."""

    @abstractmethod
    def _quote_steps(self, dates: Floats) -> list[Floats]:
        """The end times of each run of short steps that a quote's vega needs on these dates."""

    @abstractmethod
    def _keep_fit_of(self, original: "Fitted") -> bool:
        """Take the fit of `original`, if only the `_fit_inputs` differ. Return whether it did."""

    @abstractmethod
    def _by_fit_outputs(self, by_kernel: Floats, lengths: Floats, scheme: str) -> Floats:
        """Turn rows of gradients by the kernel's coefficients into those by the fit's outputs."""

    @abstractmethod
    def _by_fit_inputs(self, by_outputs: Floats, seed: int) -> Floats:
        """Turn all the rows from `_by_fit_outputs` into gradients by the `_fit_inputs`."""

    @abstractmethod
    def _flow_tail(self, lengths: Floats, scheme: str) -> float:
        """Roughly ln E[D^4], where D is the derivative of a path's last log price by its first."""


class LognormalCase(Model):
    """For some parameters the prices are jointly lognormal, or jointly normal if `_signed`."""

    @property
    @abstractmethod
    def _is_lognormal(self) -> bool:
        """Is it lognormal, or normal, at these parameters? If so, `_total_variance` is exact."""


class CharacteristicFunction(Model):
    """The moments of the price are known, which gives Fourier prices and their control variates."""

    @abstractmethod
    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        """ln E[(spot / forward)^order], continued to complex orders.

        If `conditional`, the spot is replaced by its mean given all but its independent normals.
        """

    @abstractmethod
    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        """Is the moment finite at these real orders?"""

    def _jump_oscillation(self, order: Complexes, time: float) -> Floats:
        """How far jumps can make the real part of `_log_moment` rise again at larger orders."""
        return np.zeros(order.shape)

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        orders = np.array([order])
        with np.errstate(all="ignore"):
            if not self._has_moment(orders, time, conditional)[0]:
                return math.inf
            return float(self._log_moment(orders + 0j, time, conditional)[0].real)


class AlwaysLognormal(LognormalCase, CharacteristicFunction, GaussianDraws):
    """The prices are jointly lognormal for all parameters."""

    _is_lognormal = True

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        return order * (order - 1) * (0 if conditional else self._total_variance(time) / 2)

    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        return np.ones_like(order, dtype=bool)


class ConditionallyGaussian(Model):
    """Given its other factors the price is lognormal or normal, as the conditional estimator needs.

    The stepper must then honour the tile's `conditional`.
    """

    # Does each step's independent normal multiply all later prices alike? Returns require it.
    _has_independent_steps: ClassVar[bool] = False

    def _varies_conditionally(self) -> bool:
        """Is anything left to simulate once the price's independent normals are integrated out?"""
        return not is_lognormal(self)

    def _prefers_conditional(self, time: float) -> bool:
        """Should "auto" condition? Under a lognormal model that would leave nothing to simulate."""
        return not is_lognormal(self)


class BrownianBridge(Model):
    """Between two steps the price is near a Brownian bridge, as continuous monitoring needs."""

    @abstractmethod
    def _bridge(self, lengths: Floats) -> Floats:
        """A row for each step: each asset's bridge variance, and that variance's slope in ln spot.

        The kernel adds to them the step's change in the `_integral_rows`, and the `_slope_rows`.
        """

    @abstractmethod
    def _monitoring_steps(self, time: float) -> float:
        """The equal steps to `time` that keep the bridge's bias under 0.3% of a price.

        The rules are fitted to coupled runs, and tools/check_monitoring_steps.py checks them.
        """

    @property
    def _bridge_is_exact(self) -> bool:
        return False

    @property
    def _factor(self) -> Floats:
        """The Cholesky factor of the correlations between the assets' bridges."""
        return np.ones((1, 1))

    @property
    def _integral_rows(self) -> list[int]:
        """For each asset, the row whose change adds to its bridge's variance, or 0 for none."""
        return [row_index(self, "integrated_variance") or 0] * len(self._spots)

    @property
    def _slope_rows(self) -> list[int]:
        """For each asset, the row that adds to its bridge's slope, or 0 for none."""
        return [row_index(self, VARIANCE_SLOPE) or 0] * len(self._spots)

    def _breaks(self, time: float) -> list[float]:
        """The dates before `time` that no bridge can cross."""
        return [knot for knot in knot_times(self) if knot < time]


class ExactBridge(BrownianBridge):
    """The bridge is exact, so continuous monitoring needs no further steps."""

    _bridge_is_exact = True

    def _monitoring_steps(self, time: float) -> float:
        return 1.0


class ConditionalMeans(Model):
    """The state's mean one step ahead is known, which gives martingale control variates."""

    @abstractmethod
    def _price_means(self, times: Floats) -> Floats:
        """For each step between these times and each asset: (shift, scale, power).

        The risk-neutral mean price at the step's end is shift + scale * (starting price)^power,
        times any factor from `_loadings`. The three are NaN for an asset whose mean is not known.
        """

    @property
    def _loaded_rows(self) -> list[int]:
        """For each asset, the other row of the state that moves its mean, or 0 for none."""
        return [0] * len(self._spots)

    def _loadings(self, lengths: Floats) -> Floats:
        """Steps x assets. Each mean is multiplied by exp(this times the loaded row)."""
        return np.zeros((len(lengths), len(self._spots)))

    def _other_means(self, scheme: str, lengths: Floats) -> dict[int, Floats]:
        """Steps x 1 x (shift, scale, power), for each further row whose mean is known."""
        return {}


class StepRules(Model):
    """The model has rules of its own for the steps of the schemes that are not exact."""

    @property
    def _fastest_rate(self) -> float:
        """The fastest rate per year, as of reversion or of jumps, that the steps must resolve."""
        return 0.0

    def _check_steps(self, scheme: str, lengths: Floats) -> None:
        """Refuse steps that are too long for the scheme to make sense."""

    def _default_steps(self, scheme: str, conditional: bool, times: Floats, paths: int) -> Floats:
        """How many equal steps the scheme should take to each time."""
        return usual_steps(scheme, times, self._fastest_rate)

    def _step_density(self, scheme: str, times: Floats) -> StepDensity | None:
        """Any intervals that need shorter steps than the default, given the times observed."""
        return None


class Driven(Model):
    """The first normals of each step are Brownian shocks, so a market can correlate them."""

    # Is the logarithm of the price, or the price if `_signed`, linear in them? They can then be
    # correlated with no bias at any step length.
    _is_linear_in_drivers: ClassVar[bool] = True

    @abstractmethod
    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        """The drivers in the order drawn, or none if this scheme has no Brownian steps."""

    def _driven_stepper(self, request: StepperRequest) -> Stepper:
        """The stepper that takes its drivers as the source gives them, already correlated."""
        return self._stepper(request)

    def _known_variances(self, times: Floats) -> Floats:
        if not self._is_linear_in_drivers:
            return super()._known_variances(times)
        return diffusion_variances(self._drivers("exact"), times)


class MeasuredSteps(Model):
    """No rule can foresee the bias of its steps, so a pilot run measures it.

    The stepper must honour the request's `coupled`.
    """

    @property
    def _tolerated_bias(self) -> float:
        """The largest bias that gets no warning even beyond the error bar, as a share of price."""
        return 0.0

    @property
    def _for_coupling(self) -> Model:
        """A model with about the same bias, in which two coupled runs differ by little else."""
        return self


class RandomRates(Model):
    """If the state has the rows NUMERAIRE and RATE_FACTOR, bonds are exponential in the second."""

    @abstractmethod
    def _bond_terms(self, date: float, maturity: float) -> tuple[float, float]:
        """(a, b), where the bond is exp(a - b x) times its forward price, at a rate factor of x."""

    @abstractmethod
    def _rate_convexity(self, wait: float, life: float) -> float:
        """The mean of exp(b x) after a wait from x = 0, where b is that of a bond of this life."""

    @abstractmethod
    def _mean_rate(self, date: float) -> float:
        """The short rate where the rate factor is 0."""

    @property
    @abstractmethod
    def _earners(self) -> tuple[bool, ...]:
        """Does each asset's drift include the random short rate?"""


class Separable(MultiAsset, Model):
    """The model's assets can be taken apart."""

    @abstractmethod
    def _subset(self, assets: Sequence[int]) -> "Separable":
        """The model of some of its assets, in which they move as they do here."""

    @abstractmethod
    def _alone(self) -> Model | None:
        """The model of one asset that gives the same prices and paths, if there is one."""


class NamedAssets(Separable):
    """The model is made of named models of one asset, its `_members`."""

    @abstractmethod
    def _owner_of(self, field: str) -> int | None:
        """The asset to which one of the `_parameters` belongs, if to any."""


class JumpKind(NamedTuple):
    """Jumps of one kind, as they affect the price at one date."""

    expected: float  # in number
    mean_return: float
    variance: float  # which each jump adds to ln spot

    @property
    def total_variance(self) -> float:
        """Roughly what all these jumps add to the variance of ln spot."""
        return self.expected * (self.mean_return**2 + self.variance)


class Jumps(Model):
    """The price jumps, and a run's error must allow for the counts of jumps that it seldom sees."""

    @property
    def _state(self) -> tuple[Row, ...]:
        return *super()._state, Row("jumps", is_markov=False, is_count=True)

    def _diffusion_cost(self, scheme: str, lengths: Floats) -> float:
        """The part of `_path_cost` that is not for the jumps."""
        return super()._path_cost(scheme, lengths)

    @abstractmethod
    def _rough_jumps(self, time: float) -> tuple[float, list[JumpKind]]:
        """The variance of ln spot without the jumps, and each kind of jump as if lognormal."""

    @property
    def _can_ruin(self) -> bool:
        """Can the price jump to 0?"""
        return False


class DiscreteTime(Model):
    """The price moves only once a `period`, and its draws are not continuous."""

    period: float


class ControlPath(Model):
    """The stepper can draw, beside each path, the path of a simpler model that has formulas."""

    @property
    @abstractmethod
    def _control_model(self) -> Model:
        """The simpler model."""


def fitted_members(model: Model) -> list[Fitted]:
    return [each for each in model._members if isinstance(each, Fitted)]


def is_lognormal(model: Model) -> bool:
    return isinstance(model, LognormalCase) and model._is_lognormal


def has_exact_bridge(model: Model) -> bool:
    return isinstance(model, BrownianBridge) and model._bridge_is_exact


def can_jump(model: Model) -> bool:
    """Can the price move far in a short step?"""
    return any(isinstance(each, Jumps | DiscreteTime) for each in model._members)


def can_ruin(model: Model) -> bool:
    return any(isinstance(each, Jumps) and each._can_ruin for each in model._members)


def has_gaussian_draws(model: Model) -> bool:
    return all(isinstance(each, GaussianDraws) for each in model._members)


def has_bridge(model: Model) -> bool:
    return all(isinstance(each, BrownianBridge) for each in model._members)


def member_of(model: Model, asset: int) -> Model:
    """Return the model that holds an asset."""
    return model._members[asset] if isinstance(model, NamedAssets) else model


def signs_of(model: Model) -> list[bool]:
    """Return whether each asset's price can be negative."""
    return [each._signed for each in model._members for _ in each._spots]


def rough_jumps(model: Model, time: float) -> tuple[float, list[JumpKind]]:
    """Return `_rough_jumps`, or no jumps unless the model is of one asset that has them."""
    only, *others = model._members
    return only._rough_jumps(time) if isinstance(only, Jumps) and not others else (0.0, [])


def period_of(model: Model) -> float:
    """Return the time between the only dates on which a price moves, or 0."""
    return max(each.period if isinstance(each, DiscreteTime) else 0.0 for each in model._members)


def reachable_times(model: Model, times: Floats) -> Floats:
    """Return the nearest dates on which the price is known."""
    period = period_of(model)
    return np.unique(np.round(times / period)) * period if period else times


def asset_variances(model: Model, time: float) -> Floats:
    if isinstance(model, MultiAsset):
        return model._asset_variances(time)
    return np.array([model._total_variance(time)])


def price_means(model: Model, times: Floats) -> Floats:
    """Return `_price_means`, which is NaN for a model that has none."""
    if isinstance(model, ConditionalMeans):
        return model._price_means(times)
    return np.full((len(times) - 1, len(model._spots), 3), np.nan)


def other_means(model: Model, scheme: str, lengths: Floats) -> dict[int, Floats]:
    return model._other_means(scheme, lengths) if isinstance(model, ConditionalMeans) else {}


def loaded_rows(model: Model) -> list[int]:
    return model._loaded_rows if isinstance(model, ConditionalMeans) else [0] * len(model._spots)


def loadings(model: Model, lengths: Floats) -> Floats:
    if isinstance(model, ConditionalMeans):
        return model._loadings(lengths)
    return np.zeros((len(lengths), len(model._spots)))


def knot_times(model: Model) -> list[float]:
    """Return the dates on which one of the model's curves changes its forward, or cash is paid.

    A knot counts once however many curves have it, so a bump that adds a curve adds no entry.
    """
    times, ex_dates = list[float](), list[float]()
    for _, parameter, value in model._parameters():
        if isinstance(value, Curve):  # the last forward rate goes on, but no futures price does
            times += value.times if parameter.unit is Unit.MONEY else value.times[:-1]
        elif isinstance(value, tuple) and parameter.form is Form.CURVES:
            times += [time for each in value if isinstance(each, Curve) for time in each.times[:-1]]
        elif isinstance(value, tuple) and parameter.form is Form.DIVIDENDS:
            ex_dates += [date for date, cash in value if cash]
    return [time for time in (*sorted(set(times)), *ex_dates) if time > 0]


def usual_steps(scheme: str, times: Floats, fastest_rate: float = 0.0) -> Floats:
    """Return a discretisation scheme's default number of equal steps to each time."""
    least, multiple = QE_STEPS if scheme == "qe" else EULER_STEPS
    yearly = max(least, multiple * fastest_rate)
    steps: Floats = np.maximum(times * yearly, times / times[-1] * LEAST_DEFAULT_STEPS)
    return steps


def linear_means(shift: float | Floats, scale: Floats) -> Floats:
    """Return what `_price_means` gives where each next mean is shift + scale times the value."""
    means = np.stack(np.broadcast_arrays(shift, scale, 1.0), axis=-1)
    return means if means.ndim == 3 else means[:, None]


def too_few_steps(scheme: str, lengths: Floats, longest: float, reason: str) -> ValueError:
    return ValueError(
        f"steps must be at least {math.floor(lengths.sum() / longest) + 1:,} for the {scheme!r} "
        f"scheme, got a step of {lengths.max():g} years: {reason}"
    )
