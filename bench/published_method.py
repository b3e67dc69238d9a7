"""Broadie and Kaya's algorithm itself, in NumPy and SciPy.

The NumPy reference has one method for both exact schemes, and it needs no inversion. This module
shows what the "broadie-kaya" scheme costs without Cython. It is meant for the paper's cases, not
for extremes.
"""

import numpy as np
from scipy import special

EPSILON = 1e-7
BATCH = 64  # of paths, and of terms


def characteristic_function(model, dt, v_end, a):
    """Equation 13, with the Bessel function continued along the logarithm of its argument."""
    order = 2 * model.kappa * model.theta / model.sigma**2 - 1

    def log_side(g):
        rest = -np.expm1(-g * dt)
        log_f = np.log(2 * g / rest) - g * dt / 2
        log_z = np.log(2 * np.sqrt(model.v0 * v_end) / model.sigma**2) + log_f
        z = np.exp(log_z)
        bessel = np.log(special.ive(order, z)) + abs(z.real) + order * (log_z - np.log(z))
        return log_f - (model.v0 + v_end) / model.sigma**2 * g * (2 / rest - 1) + bessel

    gamma = np.sqrt(model.kappa**2 - 2j * model.sigma**2 * a)
    return np.exp(log_side(gamma) - log_side(model.kappa + 0j))


def integrated_variance(model, dt, v_end, u):
    """Sum the sine series of equation 18, and solve F(x) = u by Newton's method and bisection."""
    cumulants = np.log(characteristic_function(model, dt, v_end, 0.01))
    mean, std_dev = cumulants.imag / 0.01, np.sqrt(-2 * cumulants.real) / 0.01
    low, high = 0 * mean, mean + 20 * std_dev
    h, j, real = np.pi / high, np.zeros(0), np.zeros((len(u), 0))
    while True:
        more = len(j) + np.arange(1, BATCH + 1)
        values = characteristic_function(model, dt, v_end, h * more)
        j, real = np.append(j, more), np.hstack([real, values.real])
        if abs(values[:, -1]).max() < j[-1] * np.pi * EPSILON / 2:
            break
    x = np.maximum(mean + std_dev * special.ndtri(u), 0.01 * mean)
    for _ in range(60):
        miss = (h * x + 2 * (np.sin(h * x * j) * real / j).sum(1, keepdims=True)) / np.pi - u
        if abs(miss).max() < EPSILON:
            break
        slope = h * (1 + 2 * (np.cos(h * x * j) * real).sum(1, keepdims=True)) / np.pi
        low, high, x = np.where(miss < 0, x, low), np.where(miss < 0, high, x), x - miss / slope
        x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
    return x


def price(model, call, paths):
    """A Heston call in one step, and its standard error."""
    rng, dt = np.random.default_rng(1), call.expiry
    kappa, theta, sigma, rho = model.kappa, model.theta, model.sigma, model.rho
    scale = -(sigma**2) * np.expm1(-kappa * dt) / (4 * kappa)
    v_end = scale * rng.noncentral_chisquare(
        4 * kappa * theta / sigma**2, model.v0 * np.exp(-kappa * dt) / scale, (paths, 1)
    )
    batches = np.array_split(v_end, paths // BATCH)
    integral = np.vstack([integrated_variance(model, dt, v, rng.random(v.shape)) for v in batches])
    noise = (v_end - model.v0 - kappa * theta * dt + kappa * integral) / sigma
    independent = np.sqrt((1 - rho**2) * integral) * rng.standard_normal((paths, 1))
    spots = model.spot * np.exp(
        (model.rate - model.div) * dt - integral / 2 + rho * noise + independent
    )
    payoffs = np.exp(-model.rate * dt) * np.maximum(spots - call.strike, 0)
    return payoffs.mean(), payoffs.std() / np.sqrt(paths)
