"""Mean-reverting prices, after Dias (2004), "Monte Carlo Simulation of Stochastic Processes"."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mccore.steppers.reversion import Reverting
from mccore.steppers.stepper import Stepper
from mcpy.base import LARGEST_AMOUNT, Floats, Parameter, Unit, _checks
from mcpy.market.curves import LARGEST_EXPONENT, Curve, check_exponent
from mcpy.models import capabilities, parameters
from mcpy.models.commodity import Commodity
from mcpy.models.drivers import Driver
from mcpy.models.model import StepperRequest, span

# Euler's steps may amplify an error by this factor. That shows the scheme's instability over a step
# or two, as Dias does, and prevents an overflow.
MOST_AMPLIFICATION = 10

Transition = tuple[Floats, Floats, Floats]  # the shift, the decay and the variance of each step


@dataclass(frozen=True, kw_only=True)
class MeanReverting(Commodity, capabilities.ConditionallyGaussian, capabilities.StepRules):
    """A price that is a function of x, where dx = (intercept - kappa x) dt + vol dW."""

    spot: Annotated[float, parameters.SPOT]
    level: Annotated[float, parameters.PRICE_LEVEL]
    kappa: Annotated[float, parameters.REVERSION_SPEED]
    vol: Annotated[float, parameters.VOLATILITY]

    _schemes: ClassVar[Mapping[str, float]] = {"exact": 8, "euler": 8, "milstein": 8}

    def _check_dates(self, dates: Floats) -> None:
        check_exponent("rate", self.rate, dates[-1])
        if not self._signed:  # reversion limits the premium's effect to that of this many years
            check_exponent("premium", self.premium, float(span(self.kappa, dates[-1])))

    def _check_steps(self, scheme: str, lengths: Floats) -> None:
        overshoots = np.log(np.maximum(self.kappa * lengths - 1, 1))
        if scheme != "exact" and overshoots.sum() > math.log(MOST_AMPLIFICATION):
            reason = "with kappa times the step above 2, its errors grow without bound"
            raise capabilities.too_few_steps(scheme, lengths, 2 / self.kappa, reason)

    @property
    def _fastest_rate(self) -> float:
        return self.kappa

    def _bridge(self, lengths: Floats) -> Floats:
        # This is exact for a barrier at the long-run mean. The cap only prevents an overflow.
        stretched = self._variance_of_x(lengths) * np.exp(np.minimum(self.kappa * lengths, 50))
        return np.column_stack([stretched, 0 * lengths])

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return (Driver(self.vol, self.kappa if scheme == "exact" else 0.0),)

    def _variance_of_x(self, time: ArrayLike) -> Floats:
        """Dias's v(t)."""
        return self.vol**2 * span(2 * self.kappa, time)

    def _total_variance(self, time: float) -> float:
        return float(self._variance_of_x(time))

    @property
    @abstractmethod
    def _intercept(self) -> float:
        """The real-world drift of x where x is 0."""

    def _transition(self, lengths: Floats, scheme: str, real_world: bool) -> Transition:
        """The steps of x - C, plus the adjustment to the futures. Milstein's are Euler's here."""
        intercept = self._intercept - (0 if real_world else self.premium)
        if scheme == "exact":
            shift, decay = intercept * span(self.kappa, lengths), np.exp(-self.kappa * lengths)
            variance = self._variance_of_x(lengths)
        else:
            shift, decay = intercept * lengths, 1 - self.kappa * lengths
            variance = self.vol**2 * lengths
        times = np.append(0, np.cumsum(lengths))
        correction = self._correction(times) - self._adjustment(times)
        return shift + decay * correction[:-1] - correction[1:], decay, variance

    def _correction(self, times: Floats) -> Floats:
        """C(t), which is 0 unless a subclass has a correction."""
        return np.zeros_like(times)


@dataclass(frozen=True, kw_only=True)
class OU(MeanReverting, capabilities.GaussianDraws):
    """The arithmetic Ornstein-Uhlenbeck process: dS = kappa (level - S) dt + vol dW.

    The price is normal, and may be negative, like a spread. The equation is the real-world one,
    and the risk-neutral measure lowers `level` by premium / kappa (Dias, 2004). Its schemes are
    "exact", at any step length, and "euler" and "milstein", which are the same here. A strike may
    be negative too.

    Parameters
    ----------
    spot, level : float
        Today's price and the long-run mean, of any sign.
    kappa : float
        The speed of reversion, per year. It may be 0. See also `from_half_life`.
    vol : float
        In units of the price, per square root of a year.
    rate : float or Curve, default 0
        The interest rate, which only discounts.
    premium : float, default 0
        The real-world drift less the risk-neutral one, in units of the price a year.
    futures : Curve, optional
        As for `Dias`, but an amount is added to the price, and that is linear between the knots.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.OU(spot=-1, level=2, kappa=0.5, vol=1.5)
    >>> round(model.half_life, 3)
    1.386
    >>> round(mc.analytic.price(mc.Digital(strike=0, expiry=1), model), 4)
    0.5601
    """

    # Each of these is an amount of money, so no size of it is unlikely.
    spot: Annotated[float, parameters.SPOT._replace(low=-LARGEST_AMOUNT, positive=False)]
    level: Annotated[float, parameters.PRICE_LEVEL._replace(low=-LARGEST_AMOUNT, positive=False)]
    vol: Annotated[float, parameters.VOLATILITY._replace(unit=Unit.MONEY, likely=None)]
    premium: Annotated[float, parameters.PREMIUM._replace(unit=Unit.MONEY, likely=None)] = 0.0

    _signed: ClassVar[bool] = True
    _is_lognormal = True

    def _own_forward(self, time: float) -> float:
        drift = self.kappa * (self.level - self.spot) - self.premium
        return self.spot + drift * float(span(self.kappa, time))

    @property
    def _intercept(self) -> float:
        return self.kappa * self.level

    def _stepper(self, request: StepperRequest) -> Stepper:
        transition = self._transition(request.lengths, request.scheme, request.real_world)
        return Reverting(*transition, self.spot)

    def _price_means(self, times: Floats) -> Floats:
        shift, decay, _ = self._transition(np.diff(times), "exact", real_world=False)
        return capabilities.linear_means(shift, decay)

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class LogReverting(MeanReverting):
    """A price of spot exp(x - C(t)), where x and the correction C both start at 0."""

    @property
    def _intercept(self) -> float:
        return self.kappa * math.log(self.level / self.spot)

    def _excess(self, time: float) -> float:
        """ln E[exp(x - C)], less the mean of x without any jumps."""
        return self._total_variance(time) / 2

    def _own_forward(self, time: float) -> float:
        mean = (self._intercept - self.premium) * float(span(self.kappa, time))
        return self.spot * math.exp(max(mean + self._excess(time), -5 * LARGEST_EXPONENT))

    def _stepper(self, request: StepperRequest) -> Stepper:
        return Reverting(*self._transition(request.lengths, request.scheme, request.real_world))

    def _jump_drifts(self, lengths: Floats) -> Floats:
        """What the jumps of each step add to ln E[exp x] at its end."""
        return np.zeros_like(lengths)

    def _price_means(self, times: Floats) -> Floats:
        lengths = np.diff(times)
        shift, decay, variance = self._transition(lengths, "exact", real_world=False)
        growth = shift + variance / 2 + self._jump_drifts(lengths)
        scale = self.spot ** (1 - decay) * np.exp(np.minimum(growth, 3 * LARGEST_EXPONENT))
        return np.column_stack([0 * scale, scale, decay])[:, None]


@dataclass(frozen=True, kw_only=True)
class VarianceCorrected(LogReverting):
    """Dias's convention, in which C offsets what the shocks to x add to the mean price.

    A correction that began `age` years ago stands at C(age + t), and x starts C(age) higher, so
    that today's price is still the spot. This initial offset decays like the rest of x.
    """

    age: Annotated[float, Parameter(least_size=1, saved_if_default=False)] = 0.0

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        # The lift is concave in exp(-kappa t), so it never exceeds twice its value at this time.
        lift = float(self._age_lift(np.array([min(dates[-1], self.half_life)]))[0])
        if not lift <= LARGEST_EXPONENT:
            raise ValueError(
                f"age must be lower for shocks so large, got {self.age:g}, which raises the mean "
                f"price by a factor of exp({lift:.3g})"
            )

    def _offset(self, weight: ArrayLike, time: ArrayLike) -> Floats:
        """The correction for the shocks of `time` years, each multiplied by `weight`."""
        return np.square(weight) * self._variance_of_x(time) / 2

    def _age_lift(self, times: Floats) -> Floats:
        """What the age adds to ln price: the initial offset less the correction for past shocks."""
        if not self.age:
            return np.zeros_like(times)
        decay = np.exp(-self.kappa * times)
        return decay * self._offset([1.0], self.age) - self._offset(decay, self.age)

    def _correction(self, times: Floats) -> Floats:
        return self._offset(1.0, times) - self._age_lift(times)

    def _excess(self, time: float) -> float:
        return float(self._age_lift(np.array([time]))[0]) if self.age else 0.0


@dataclass(frozen=True, kw_only=True)
class Dias(VarianceCorrected, capabilities.AlwaysLognormal):
    """Dias's (2004) Model 1: S = exp(x - Var[x] / 2), with dx = kappa (ln level - x) dt + vol dW.

    So the mean price tends to `level`, and at an `age` of 0 it is exp(E[x]). The equation is the
    real-world one, and the risk-neutral measure lowers ln level by premium / kappa. Its schemes are
    "exact", at any step length, and "euler" and "milstein" on x, which are the same here.

    Parameters
    ----------
    spot, level : float
        Today's price and the long-run mean price, above 0.
    kappa : float
        The speed of reversion, per year. It may be 0. See also `from_half_life`.
    vol : float
        The volatility, per square root of a year: 0.2 for 20%.
    rate : float or Curve, default 0
        The interest rate, which only discounts. For an incomplete market, give a risk-adjusted
        rate and no premium.
    premium : float, default 0
        The real-world drift less the risk-neutral one, per year. It lowers the forward prices.
    futures : Curve, optional
        Futures prices by delivery time, which the model then matches. The price is multiplied by a
        factor that is 1 today, log-linear between the knots and constant beyond the last. So it
        also carries any seasonality, under both measures.
    age : float, default 0
        The years for which the variance correction has already run, so that Var[x] at time t is
        that of age + t years. Today's price is `spot` at any age. Dias starts the correction
        today. `fit` gives an age at which it has reached its limit, and the model is then the
        `Schwartz` model with the same long-run mean price.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    >>> import mcpy as mc
    >>> oil = mc.Dias(spot=18, level=20, kappa=0.346574, vol=0.2, premium=0.04, rate=0.04)
    >>> round(mc.analytic.price(mc.European(strike=18, expiry=5), oil), 4)
    1.3213
    """


@dataclass(frozen=True, kw_only=True)
class Schwartz(LogReverting, capabilities.AlwaysLognormal):
    """Schwartz's (1997) one-factor model, Dias's Model 2: dS/S = kappa ln(level / S) dt + vol dW.

    The mean price tends to level exp(-vol^2 / (4 kappa)), and `from_long_run_mean` starts from
    that. The equation is the real-world one, and the risk-neutral measure lowers its drift by
    `premium`. It has the same schemes as `Dias`.

    Parameters
    ----------
    spot, kappa, vol, rate, premium, futures
        As for `Dias`.
    level : float
        The price at which the real-world drift is 0. It must be above 0.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    >>> import mcpy as mc
    >>> oil = mc.Schwartz(spot=18, level=20, kappa=0.346574, vol=0.2, premium=0.04, rate=0.04)
    >>> round(mc.analytic.price(mc.European(strike=18, expiry=5), oil), 4)
    1.175
    >>> round(mc.Schwartz.from_long_run_mean(mean=20, spot=18, kappa=0.346574, vol=0.2).level, 3)
    20.585
    """

    @classmethod
    def from_long_run_mean(
        cls, *, mean: float, spot: float, kappa: float, vol: float, rate: float | Curve = 0.0,
        premium: float = 0.0, futures: Curve | None = None,
    ) -> Self:  # fmt: skip
        """Return the model whose real-world mean price tends to `mean`.

        Parameters
        ----------
        mean : float
            The long-run mean price, which Dias calls the long-run futures price.
        spot, kappa, vol, rate, premium, futures
            As for `Schwartz`, but `kappa` must be above 0.
        """
        # These limits keep `level` within exp(20) times the mean, and so under LARGEST_AMOUNT.
        mean = _checks.real("mean", _checks.positive("mean", mean), 1 / LARGEST_AMOUNT, 1e40)
        least = _checks.real("vol", vol, 0, _checks.LARGEST_PARAMETER) ** 2 / 80
        if _checks.positive("kappa", kappa) < least:
            allowed = f"at least {least:g} for a vol of {vol} to have a usable long-run mean"
            raise ValueError(f"kappa must be {allowed}, got {kappa}")
        level = mean * math.exp(float(vol) ** 2 / (4 * float(kappa)))
        return cls(
            spot=spot, level=level, kappa=kappa, vol=vol, rate=rate, premium=premium,
            futures=futures,
        )  # fmt: skip

    @property
    def _intercept(self) -> float:
        return super()._intercept - self.vol**2 / 2
