"""One step of Heston's variance, with its integral, by a route that needs no inversion.

Given the Poisson count behind the step, the integral is a series of gamma variates (Glasserman and
Kim, 2011; Choi and Kwok, 2023). The first terms are drawn. The rest are many and small, and their
sum is drawn as an inverse Gaussian with the right mean and variance, which is also its limit both
for long steps and for low variances. The bias from that is far below any run's error bar.
"""

import numpy as np
from scipy import special

from mcpy.models.model import Floats

TERMS = 16


def square_root_step(
    start: Floats, kappa: float, theta: float, sigma: float, dt: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the variance after `dt`, and its integral over the step."""
    delta = 2 * kappa * theta / sigma**2
    spread = sigma**2 * dt * special.exprel(-kappa * dt) / 2
    count = _poisson(start * np.exp(-kappa * dt) / spread, rng)
    end = spread * rng.gamma(delta + count)

    k, s, n = kappa * dt / 2, 2 * (start + end) / (sigma**2 * dt), delta + 2 * count
    total = np.zeros_like(start)
    for j in range(1, TERMS + 1):
        rate = k**2 + (np.pi * j) ** 2
        total += rng.gamma(n + _poisson(2 * s * (np.pi * j) ** 2 / rate, rng)) / rate

    first, second, third = (_remaining_sum(k, power) for power in (1, 2, 3))
    mean = n * first + 2 * s * (first - k**2 * second)
    variance = n * second + 4 * s * (second - k**2 * third)
    total += _inverse_gaussian(mean, variance, rng)
    return end, sigma**2 * dt**2 / 2 * total


def _remaining_sum(k: float, power: int) -> float:
    """The sum of (k^2 + pi^2 j^2)^-power over j > TERMS, with its far end as an integral."""
    last = 20_000
    near = np.sum((k**2 + (np.pi * np.arange(TERMS + 1, last + 1)) ** 2) ** -power)
    edge = np.pi * (last + 0.5)
    angle = k**2 / (k**2 + edge**2)
    if angle < 1e-16:
        return float(near + edge ** (1 - 2 * power) / (np.pi * (2 * power - 1)))
    far = special.beta(power - 0.5, 0.5) * special.betainc(power - 0.5, 0.5, angle)
    return float(near + far * k ** (1 - 2 * power) / (2 * np.pi))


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
    return mean * np.where(rng.random(mean.shape) * (1 + ratio) < 1, ratio, 1 / ratio)
