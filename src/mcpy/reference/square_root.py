"""One step of Heston's variance, with its integral, by a route that needs no inversion.

Given the Poisson count behind the step, the integral is a series of gamma variates (Glasserman and
Kim, 2011; Choi and Kwok, 2023). Its first terms are drawn one by one. Later ones differ so little
from their neighbours that they are drawn in groups, and the last are so many and so small that
their sum is drawn as an inverse Gaussian. Each part has exactly the right mean and variance. The
bias that is left is too small to measure, unless 2 kappa theta / sigma^2 is under about 0.01: then
a probability can be out by 1e-4.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mcpy.base import Floats
from mcpy.reference.batch import poisson

# Each group's first term. The lower the variance, the more the late terms matter.
EDGES = np.unique(np.ceil(1.125 ** np.arange(96)).astype(int))
LEAST_TERMS = 12
NODES = 65  # with more step lengths than this, the moments are interpolated between so many
SUMMED_TERMS = 2000  # after the last group, beyond which an integral stands for the sum


def square_root_step(
    start: Floats, kappa: float, theta: float, sigma: float, dt: float | Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Return the variance after `dt`, which may differ by path, and its integral over the step."""
    delta = 2 * kappa * theta / sigma**2
    end_scale = sigma**2 * dt * special.exprel(-kappa * dt) / 2
    count = poisson(start * np.exp(-kappa * dt) / end_scale, rng)
    end = end_scale * rng.gamma(delta + count)

    s, n = 2 * (start + end) / (sigma**2 * dt), delta + 2 * count
    needed = max(LEAST_TERMS, 4 / (np.quantile(s + n, 0.01) + 1e-9))
    edges = EDGES[: np.searchsorted(EDGES, needed) + 1] - 1
    # Term j is Gamma(n + Poisson(2 s (pi j)^2 / rate)) / rate.
    *groups, tail = _moments(np.atleast_1d(kappa * dt / 2), edges)
    total = np.zeros_like(start)
    for mean_y, variance_y, mean_x, variance_x in groups:
        total += variance_y / mean_y * rng.gamma(n * mean_y**2 / variance_y)
        scale = variance_x / (2 * mean_x)
        total += scale * rng.gamma(poisson(s * mean_x / scale, rng))
    total += _inverse_gaussian(n * tail[0] + s * tail[2], n * tail[1] + s * tail[3], rng)
    return end, sigma**2 * dt**2 / 2 * total


def _moments(k: Floats, edges: NDArray[np.intp]) -> Iterator[Floats]:
    """Yield the moments of each group of terms, and then of all the rest.

    They are the mean and the variance for each unit of n, and then for each unit of s. They are
    smooth in k, so they are interpolated if it has many values.
    """
    positions = np.arcsinh(k)
    if np.ptp(positions) < 1e-9:
        k = k[:1]
    elif len(k) > NODES:
        from scipy import interpolate  # slow to import, and needed by SVCJ alone

        nodes = np.linspace(positions.min(), positions.max(), NODES)
        for known in _moments(np.sinh(nodes), edges):
            yield np.exp(interpolate.CubicSpline(nodes, np.log(known), axis=1)(positions))
        return
    last = edges[-1] + SUMMED_TERMS
    squares = (np.pi * np.arange(1, last + 1)) ** 2
    for low, high in itertools.pairwise([*edges, last]):
        square = squares[low:high]
        inverse = 1 / np.add.outer(k**2, square)
        terms = inverse, inverse**2, 2 * square * inverse**2, 4 * square * inverse**3
        sums = np.sum(terms, axis=2)
        if high == last:
            first, second, third = (_beyond(np.pi * (last + 0.5), k, power) for power in (1, 2, 3))
            sums += first, second, 2 * (first - k**2 * second), 4 * (second - k**2 * third)
        yield sums


def _beyond(edge: float, k: Floats, power: int) -> Floats:
    """The sum of rate^-power over the terms whose pi j is above `edge`, as an integral."""
    k = np.maximum(k, 1e-8 * edge)
    share = special.betainc(power - 0.5, 0.5, k**2 / (k**2 + edge**2))
    return share * special.beta(power - 0.5, 0.5) * k ** (1 - 2 * power) / (2 * np.pi)


def _inverse_gaussian(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Michael, Schucany and Haas's (1976) method, in a form that survives a mean near 0."""
    positive = mean > 1e-100
    relative = np.divide(variance, mean**2, out=np.zeros_like(mean), where=positive)
    half = relative * rng.standard_normal(mean.shape) ** 2 / 2
    ratio = 1 + half + np.sqrt(half) * np.sqrt(half + 2)
    high = rng.random(len(mean)) * (1 + ratio) < 1
    draws: Floats = mean * np.where(high, ratio, 1 / ratio)
    return draws
