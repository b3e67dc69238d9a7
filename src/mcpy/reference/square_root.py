"""One step of Heston's variance, with its integral, by a route that needs no inversion.

Given the Poisson count behind the step, the integral is a series of gamma variates (Glasserman and
Kim, 2011; Choi and Kwok, 2023). Its first terms are drawn one by one. Later ones differ so little
from their neighbours that they are drawn in groups, and the last are so many and so small that
their sum is drawn as an inverse Gaussian. Each part has exactly the right mean and variance. The
bias that is left is too small to measure, unless 2 kappa theta / sigma^2 is under about 0.01: then
a probability can be out by 1e-4.
"""

import itertools

import numpy as np
from scipy import special

from mcpy.models.model import Floats

# Each group's first term. The lower the variance, the more of the law lies in the late terms.
EDGES = np.unique(np.ceil(1.125 ** np.arange(96)).astype(int))
LEAST_TERMS = 12


def square_root_step(
    start: Floats, kappa: float, theta: float, sigma: float, dt: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the variance after `dt`, and its integral over the step."""
    delta = 2 * kappa * theta / sigma**2
    spread = sigma**2 * dt * special.exprel(-kappa * dt) / 2
    count = _poisson(start * np.exp(-kappa * dt) / spread, rng)
    end = spread * rng.gamma(delta + count)

    k, s, n = kappa * dt / 2, 2 * (start + end) / (sigma**2 * dt), delta + 2 * count
    # Term j is Gamma(n + Poisson(2 s (pi j)^2 / rate)) / rate.
    squares = (np.pi * np.arange(1, EDGES[-1])) ** 2
    rates = k**2 + squares
    needed = max(LEAST_TERMS, 4 / (np.quantile(s + n, 0.01) + 1e-9))
    edges = EDGES[: np.searchsorted(EDGES, needed) + 1] - 1

    total = np.zeros_like(start)
    for low, high in itertools.pairwise(edges):
        square, rate = squares[low:high], rates[low:high]
        scale = np.sum(rate**-2) / np.sum(1 / rate)
        total += scale * rng.gamma(n * np.sum(1 / rate) / scale)
        scale = np.sum(square / rate**3) / np.sum(square / rate**2)
        total += scale * rng.gamma(_poisson(2 * s * np.sum(square / rate**2) / scale, rng))

    first, second, third = (_sum_to_infinity(rates[edges[-1] :], k, power) for power in (1, 2, 3))
    mean = n * first + 2 * s * (first - k**2 * second)
    variance = n * second + 4 * s * (second - k**2 * third)
    total += _inverse_gaussian(mean, variance, rng)
    return end, sigma**2 * dt**2 / 2 * total


def _sum_to_infinity(rates: Floats, k: float, power: int) -> float:
    """The sum of rate^-power over these rates and, as an integral, over all later ones."""
    edge = np.pi * (EDGES[-1] - 0.5)
    k = max(k, 1e-8 * edge)
    share = special.betainc(power - 0.5, 0.5, k**2 / (k**2 + edge**2))
    beyond = share * special.beta(power - 0.5, 0.5)
    return float(np.sum(rates**-power) + beyond * k ** (1 - 2 * power) / (2 * np.pi))


def _poisson(mean: Floats, rng: np.random.Generator) -> Floats:
    """NumPy's sampler loses accuracy at huge means, where the law is normal."""
    huge = mean > 1e10
    count = rng.poisson(np.where(huge, 0, mean)).astype(float)
    count[huge] = rng.normal(mean[huge], np.sqrt(mean[huge]))
    return count


def _inverse_gaussian(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Michael, Schucany and Haas's (1976) method, in a form that survives a mean near 0."""
    alive = mean > 1e-100
    relative = np.divide(variance, mean**2, out=np.zeros_like(mean), where=alive)
    half = relative * rng.standard_normal(mean.shape) ** 2 / 2
    ratio = 1 + half + np.sqrt(half) * np.sqrt(half + 2)
    high = rng.random(len(mean)) * (1 + ratio) < 1
    draws: Floats = mean * np.where(high, ratio, 1 / ratio)
    return draws
