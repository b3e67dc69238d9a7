"""Heston's stochastic volatility."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mccore.steppers.discrete import QuadraticExponential, Taylor
from mccore.steppers.heston import BroadieKaya, Tabulated
from mccore.steppers.square_root import SquareRoot
from mcpy.base.arrays import Complexes, Flags, Floats
from mcpy.models.model import StepperRequest
from mcpy.models.riccati import Riccati
from mcpy.models.square_root import SquareRootVariance

LEAST_SIGMA = 1e-30  # under this the variance is treated as deterministic
SMALL_DECAY = 1e-5  # under this kappa x time, a series replaces a difference that would cancel


@dataclass(frozen=True, kw_only=True)
class Heston(SquareRootVariance):
    """Heston's (1993) model, in which the variance V follows a square-root process.

    dS/S = (rate - div) dt + sqrt(V) dW and dV = kappa (theta - V) dt + sigma sqrt(V) dW', where
    W and W' have correlation rho. Feller's condition need not hold.

    Its exact schemes are "exact" and "broadie-kaya". The others are "qe", "euler" and "milstein".

    Parameters
    ----------
    spot : float
        Today's price, above 0.
    v0, theta : float
        Today's variance and the long-run one, per year: 0.04 for a volatility of 20%.
    kappa : float
        The speed of reversion, per year.
    sigma : float
        The volatility of the variance. Like `v0`, `theta` and `kappa`, it may be 0.
    rho : float
        The correlation, from -1 to 1.
    rate, div : float or Curve, default 0
        The interest rate and the dividend yield, continuously compounded, per year.
    dividends : sequence of (time, cash), default ()
        Cash dividends. At each time the price drops by the cash, but not below 0.
    premium : float, default 0
        The real-world drift less the risk-neutral one. It affects no option's price.

    Examples
    --------
    Broadie and Kaya's (2006) first case:

    >>> import mcpy as mc
    >>> model = mc.Heston(
    ...     spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319)
    >>> round(mc.analytic.price(mc.European(strike=100, expiry=1), model), 4)
    6.8061
    """

    def _kernel(
        self, request: StepperRequest, growth: Floats, variance_jumps: tuple[float, float] = (0, 0)
    ) -> SquareRoot:
        steps = (self.v0, self.kappa, self.theta, self.sigma, self.rho), request.lengths, growth
        match request.scheme:
            case "exact":
                return Tabulated(*steps, request.paths, request.threads, variance_jumps)
            case "broadie-kaya":
                return BroadieKaya(*steps)
            case "qe":
                return QuadraticExponential(*steps)
        return Taylor(*steps, self.spot, request.scheme == "milstein")

    def _bridge(self, lengths: Floats) -> Floats:
        return np.column_stack([0 * lengths, self.rho * self.sigma * lengths])

    def _monitoring_steps(self, time: float) -> float:
        # The rule is fitted, in terms of how far the volatility can move as a multiple of itself.
        swing = min(self.sigma * time / (self._total_variance(time) ** 0.5 + 1e-100), 20)
        return 16 + 2 * self.kappa * time + 10 * swing + 7 * (self.rho * swing) ** 2

    def _total_variance(self, time: float) -> float:
        decay = self.kappa * time
        kept = float(special.exprel(-decay))  # the share of v0 in the average
        gained = 1 - kept if decay > SMALL_DECAY else decay / 2 * (1 - decay / 3)
        return time * (self.v0 * kept + self.theta * gained)

    @property
    def _is_lognormal(self) -> bool:
        return self.sigma < LEAST_SIGMA or self.v0 == self.kappa * self.theta == 0

    def _varies_conditionally(self) -> bool:
        return self.sigma > 0 or self.rho != 0

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        with np.errstate(all="ignore"):
            solution = self._riccati(order, time, conditional)
            return self.kappa * self.theta * solution.integral() + self.v0 * solution.value

    @property
    def _positive_sigma(self) -> float:
        """`sigma` with a floor, because the moments divide by it."""
        return max(self.sigma, LEAST_SIGMA)

    def _riccati(self, order: Complexes, time: float, conditional: bool) -> Riccati:
        sigma = self._positive_sigma
        convexity = order * (order - 1) * (self.rho**2 if conditional else 1)
        speed = self.kappa - self.rho * sigma * order
        root = np.sqrt(self._discriminant(order, conditional))
        return Riccati(convexity, speed, root, sigma, time)

    def _discriminant(self, order: Complexes, conditional: bool) -> Complexes:
        """speed^2 - sigma^2 convexity, with the squares of the order cancelled analytically."""
        sigma = self._positive_sigma
        independent = 0 if conditional else (1 - self.rho) * (1 + self.rho)
        linear = sigma * (self.rho**2 if conditional else 1) - 2 * self.kappa * self.rho
        return self.kappa**2 + sigma * order * (linear - independent * sigma * order)

    def _has_moment(self, order: Floats, time: float, conditional: bool = False) -> Flags:
        # A moment explodes when cosh + speed sinh / root first reaches 0 (Andersen and
        # Piterbarg, 2007).
        speed = self.kappa - self.rho * self._positive_sigma * order
        square = self._discriminant(order.astype(complex), conditional).real
        root = np.sqrt(abs(square)) + 1e-150
        real_root = root + speed * np.tanh(root * time / 2) > 0
        imaginary_root = root * time / 2 < np.arctan2(root, -speed)
        return np.where(square >= 0, real_root, imaginary_root) | (order * (order - 1) <= 0)
