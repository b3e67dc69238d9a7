"""Hull and White's (1987) series, undiscounted.

With no correlation, the price is the mean of Black's price over the integrated variance. The Taylor
series about the mean of that variance is taken to its third central moment. It does not converge,
so the fourth term is kept as the measure of its error.
"""

import math
from collections.abc import Callable

import numpy as np

from mcpy.base import Complexes
from mcpy.market.black import Lognormals
from mcpy.models import HullWhiteSV

# The values of xi^2 times the expiry at which the series is out by about 1%, and by about 5%.
ROUGH_ABOVE, REFUSED_ABOVE = 0.6, 1


class Series:
    def __init__(self, model: HullWhiteSV, time: float) -> None:
        from scipy import linalg  # it would add 8 MB to every process that imports us

        # The n-th moment of the average of a lognormal is n! times a divided difference of exp.
        n = np.arange(5)
        rates = time * n * ((n - 1) * model.xi**2 / 2 - model.vol_premium)
        raw = linalg.expm(np.diag(rates) + np.eye(5, k=1))[0] * [1, 1, 2, 6, 24]
        second, third, fourth = raw[2:] / raw[1] ** n[2:]
        self.central = second - 1, third - 3 * second + 2, fourth - 4 * third + 6 * second - 3
        self.forward, self.variance = model._forward(time), model._total_variance(time)
        self.black = Lognormals.single(self.forward, self.variance)
        self.is_rough = model.xi**2 * time > ROUGH_ABOVE

    def european_terms(self, strike: Complexes) -> Complexes:
        """The terms of order 2, 3 and 4, which a call and a put share."""
        w, square = self.variance, np.log(self.forward / strike) ** 2 / self.variance
        slope = np.sqrt(self.forward * strike * w / (8 * math.pi)) * np.exp(-square / 2 - w / 8)
        # The derivatives of ln(dC/dw), each times its power of w.
        a, b, c = square / 2 - w / 8 - 1 / 2, 1 / 2 - square, 3 * square - 1
        derivatives = a / 2, (a * a + b) / 6, (a**3 + 3 * a * b + c) / 24
        return np.array([slope * x * y for x, y in zip(derivatives, self.central, strict=True)])

    def digital_terms(self, strike: Complexes) -> Complexes:
        """Minus the derivative of `european_terms` in the strike, by a complex step."""
        return -self.european_terms(strike * (1 + 1e-60j)).imag / (strike * 1e-60)

    def european(self, strike: float, side: int) -> float:
        terms = self.european_terms(np.array(strike + 0j)).real if strike else np.zeros(3)
        least = max(side * (self.forward - strike), 0.0)
        return max(self.black.european(strike, side) + float(terms[:2].sum()), least)

    def digital(self, strike: float, side: int) -> float:
        terms = self.digital_terms(np.array(strike + 0j)).real if strike else np.zeros(3)
        return min(max(self.black.digital(strike, side) + side * float(terms[:2].sum()), 0.0), 1.0)

    def error(self, terms: Callable[[Complexes], Complexes]) -> float:
        """The fourth term where it is largest, since it passes through 0 at some strikes."""
        strikes = self.forward * np.exp(np.linspace(-3, 3, 25) * min(self.variance**0.5, 10))
        return float(abs(terms(strikes.astype(complex))[2]).max())
