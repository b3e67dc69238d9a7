"""Reference values and statistical checks that are independent of the code under test."""

import mpmath as mp
import numpy as np
from scipy import integrate, stats

# Statistical tests allow 4.5 standard errors, which a right answer exceeds once in 150,000 seeds,
# or reject at this level.
LIMIT = 4.5
FALSE_ALARM = 1e-5


def assert_within_error_bar(estimate, value, tolerance=0.0):
    assert abs(estimate.value - value) <= LIMIT * estimate.stderr + tolerance, (estimate, value)


def assert_mean(sample, mean):
    assert abs(np.mean(sample - mean)) <= LIMIT * np.std(sample) / np.sqrt(len(sample))


def assert_moments(sample, mean, variance):
    assert_mean(sample, mean)
    assert_mean((sample - mean) ** 2, variance)


def assert_distribution(sample, cdf):
    assert stats.kstest(sample, cdf).pvalue > FALSE_ALARM


def numpy_words(seed, n):
    return np.random.RandomState(seed).randint(0, 2**32, n, dtype=np.uint32)


def black_scholes(spot, strike, expiry, variance, rate=0.0):
    """The price of a call, given the total variance."""
    std_dev = np.sqrt(variance)
    d1 = (np.log(spot / strike) + rate * expiry) / std_dev + std_dev / 2
    cash = strike * np.exp(-rate * expiry)
    return spot * stats.norm.cdf(d1) - cash * stats.norm.cdf(d1 - std_dev)


def heston_moment(model, order, time):
    """E[(spot / forward)^order], from the Riccati equations, which need no choice of branch.

    It serves Bates and SVCJ too.
    """
    names = "jump_rate", "jump_return", "jump_vol", "var_jump_mean", "jump_slope"
    rate, k, s, size, slope = (getattr(model, name, 0) for name in names)
    centre = np.log((1 + k) * (1 - slope * size)) - s**2 / 2

    def slopes(_, state):
        b = state[1]
        reversion = model.kappa - model.rho * model.sigma * order
        jump = np.exp(order * centre + (order * s) ** 2 / 2) / (1 - size * (slope * order + b))
        return [
            model.kappa * model.theta * b + rate * (jump - 1 - order * k),
            order * (order - 1) / 2 - reversion * b + (model.sigma * b) ** 2 / 2,
        ]

    solution = integrate.solve_ivp(slopes, (0, time), [0j, 0j], "DOP853", rtol=1e-11, atol=1e-13)
    return np.exp(solution.y[0, -1] + model.v0 * solution.y[1, -1])


class ExactDistribution:
    """A positive distribution known by its Laplace transform, in 60-digit arithmetic."""

    digits = 60

    def laplace(self, p):
        raise NotImplementedError

    def cf(self, a):
        with mp.workdps(self.digits):
            return complex(self.laplace(-1j * mp.mpf(a)))

    def moments(self, scale):
        """The mean and the variance, given the rough scale of the distribution."""
        with mp.workdps(2 * self.digits):
            p = mp.mpf(10) ** -20 / scale
            log = mp.log(self.laplace(1j * p))
            return float(-log.imag / p), float(-2 * log.real / p**2)

    def cdf(self, x):
        mean, variance = self.moments(x)
        with mp.workdps(self.digits):
            if mean**2 < 25 * variance:  # Talbot's method, which fails on narrow distributions
                return float(mp.invertlaplace(lambda p: self.laplace(p) / p, x, degree=80))
            step = 2 * mp.pi / (30 * mp.sqrt(variance))  # Gil-Pelaez's formula, at midpoints
            terms = (
                (self.laplace(-1j * step * j) * mp.expj(-step * j * x)).imag / j
                for j in mp.arange(0.5, 80)
            )
            return float(0.5 - mp.fsum(terms) / mp.pi)


def _log_f(g, dt):
    """ln(g / sinh(g dt / 2)), continuous for Re g >= 0."""
    rest = mp.log(-mp.expm1(-g * dt)) if mp.re(g * dt) < 500 else 0
    return mp.log(2 * g) - g * dt / 2 - rest


class BridgeDistribution(ExactDistribution):
    """Broadie and Kaya's equation 13, with the Bessel function as its power series."""

    def __init__(self, *, kappa, theta, sigma, dt, v_start, v_end):
        self.given = [mp.mpf(x) for x in (kappa + 1e-40, theta, sigma, dt, v_start, v_end)]

    def laplace(self, p):
        kappa, theta, sigma, dt, start, end = self.given
        delta = 2 * kappa * theta / sigma**2 + mp.mpf(10) ** -300

        def side(g):
            log_f = _log_f(g, dt)
            quarter = start * end * mp.exp(2 * log_f) / sigma**4
            rest = delta * log_f - (start + end) / sigma**2 * g * mp.coth(g * dt / 2)
            return mp.exp(rest) * mp.hyp0f1(delta, quarter, maxterms=10**6, maxprec=10**5)

        return side(mp.sqrt(kappa**2 + 2 * sigma**2 * p)) / side(kappa)


class PartDistribution(ExactDistribution):
    """Choi and Kwok's X + Y."""

    def __init__(self, k, s, n):
        self.k, self.s, self.n = mp.mpf(k + 1e-40), mp.mpf(s), mp.mpf(n)

    def laplace(self, p):
        k, w = self.k, mp.sqrt(self.k**2 + p)
        x, y = k * mp.coth(k) - w * mp.coth(w), _log_f(w, 2) - _log_f(k, 2)
        return mp.exp(self.s * x + self.n * y)
