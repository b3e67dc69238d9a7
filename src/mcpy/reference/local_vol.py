"""Local and stochastic-local volatility. The variances are the model's, and the steps are not."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy  # whose parts load when first used
from scipy.special import exprel

from mcpy.base import Floats
from mcpy.models import Heston, LocalVol, StochasticLocalVol
from mcpy.models.surface_model import SurfaceModel
from mcpy.reference.batch import Batch, Walk
from mcpy.reference.market import carry, forwards
from mcpy.reference.volatility import qe_step

NODES, REACH = 801, 200  # of the grid of moneyness, and its extent in standard deviations
SKEW_LIMIT, LARGEST_CURVATURE = 0.3, 0.05  # of Milstein's term, as in the engine


def _means_along(x: Floats, variances: Floats) -> Floats:
    """Solve (1 - generator / 2) mean = variances, for the martingale exp(x) over one step."""
    prices, total = np.exp(x), variances.sum(axis=0)
    below, above = np.diff(prices)[:-1], np.diff(prices)[1:]
    rates = (total * prices**2)[1:-1] / (below + above) / 2
    bands = np.zeros((3, len(x)))
    bands[0, 2:], bands[2, :-2] = -rates / above, -rates / below
    bands[1] = 1 + np.pad(rates / above + rates / below, 1)
    return np.maximum(scipy.linalg.solve_banded((1, 1), bands, variances.T).T, 0)


def _coefficients(
    model: SurfaceModel, batch: Batch, lengths: Floats, scheme: str
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each path's variances over the next step, and the factor of Milstein's term."""
    times = np.append(0, np.cumsum(lengths))
    found, centres = model._variances(times[-1]), forwards(model, times)[:, 0]
    for (start, end), forward in zip(pairwise(times), centres, strict=False):
        std_dev = max(model._total_variance(end) ** 0.5, 1e-6)
        x = std_dev * np.sinh(np.linspace(-1, 1, NODES) * np.arcsinh(min(REACH, 100 / std_dev)))
        spans = np.diff(np.clip([*found.starts, np.inf], start, end))
        variances = np.zeros((found.parts, NODES))
        for number in np.flatnonzero(spans).tolist():
            variances += spans[number] * found.at(number, x)
        skews = 0 * x
        if scheme != "euler":
            variances = _means_along(x, variances)
            total = variances.sum(axis=0)
            limit = np.minimum(SKEW_LIMIT * np.sqrt(total), LARGEST_CURVATURE)
            c = np.clip(np.gradient(total, x) / 4, -limit, limit)
            variances *= (1 - 2 * c**2 / total) / (1 + 2 * c)
            skews = c / variances.sum(axis=0)
        at = np.log(batch.spot / forward + 1e-300)
        yield np.array([np.interp(at, x, each) for each in variances]), np.interp(at, x, skews)


def _move(
    batch: Batch, growth: float | Floats, shock: Floats, variance: Floats, skew: Floats
) -> None:
    c = np.clip(skew * variance, -LARGEST_CURVATURE, LARGEST_CURVATURE)
    convexity = variance / (2 - 4 * c) - c - np.log1p(-2 * c) / 2
    batch.spot *= np.exp(growth + shock + skew * (shock**2 - variance) - convexity)
    batch.integrated_variance += variance * (1 + skew * shock) ** 2
    batch._variance_slope = 4 * c


def _final_variances(model: SurfaceModel, batch: Batch, lengths: Floats) -> Iterator[Floats]:
    """Yield the parts of each path's variance a year, after each step."""
    times = np.cumsum(lengths)
    found = model._variances(times[-1])
    for time, forward in zip(times, forwards(model, times)[:, 0], strict=True):
        number = int(np.searchsorted(found.starts[1:], time * (1 + 1e-9)))
        yield np.atleast_2d(found.at(number, np.log(batch.spot / forward + 1e-300)))


def local_vol(model: LocalVol, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    steps = _coefficients(model, batch, lengths, scheme)
    finals = _final_variances(model, batch, lengths)
    for growth in carry(model.rate, model.div, lengths):
        (variance,), skew = next(steps)
        _move(batch, growth, np.sqrt(variance) * batch.normals(), variance, skew)
        (batch.variance,) = next(finals)
        yield


def stochastic_local_vol(
    model: StochasticLocalVol, batch: Batch, lengths: Floats, scheme: str
) -> Walk:
    steps = _coefficients(model, batch, lengths, scheme)
    finals = _final_variances(model, batch, lengths)
    v0, kappa, theta, sigma, rho = model._factor_process
    plain, mean = Heston(spot=1, v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=0), v0
    for growth, dt in zip(carry(model.rate, model.div, lengths), lengths, strict=True):
        (scaled, other), skew = next(steps)
        v, decay, span = batch.variance_factor, np.exp(-kappa * dt), dt * exprel(-kappa * dt)
        end, integral, _ = qe_step(plain, v, dt, batch)
        noise = (end - theta - (v - theta) * decay) * (1 + kappa * dt / 2) / sigma
        before, mean = mean, theta + (mean - theta) * decay + 1e-150
        leverage_sq = scaled / (dt * (before + mean) / 2)
        independent = np.sqrt((1 - rho**2) * leverage_sq * integral + other) * batch.normals()
        shock = rho * np.sqrt(leverage_sq) * noise + independent
        # Twice the covariance of the shock with its variance, from the variance of V's step.
        spread = sigma**2 * span * (v * decay + kappa * theta * span / 2)
        coupling = rho * leverage_sq**1.5 * (1 + kappa * dt / 2) / sigma * dt * spread
        _move(batch, growth - skew * coupling, shock, leverage_sq * integral + other, skew)
        batch._variance_slope += np.sqrt(leverage_sq) * rho * sigma * dt
        scaled, other = next(finals)
        batch.variance_factor, batch.variance = end, scaled * end / mean + other
        yield
