"""Models whose returns are independent from step to step."""

import numpy as np

from mcpy.base import Floats
from mcpy.models import GBM, Empirical, Merton, MultiGBM
from mcpy.models.jumps import Process
from mcpy.reference.batch import Batch, Walk, poisson
from mcpy.reference.market import by_step, carry


def _factor(growth: Floats, variance: Floats, z: Floats, scheme: str) -> Floats:
    """What one step of geometric Brownian motion multiplies a price by."""
    shock = np.sqrt(variance) * z
    if scheme == "exact":
        return np.exp(growth - variance / 2 + shock)
    if scheme == "milstein":
        shock += (shock**2 - variance) / 2
    return np.maximum(1 + growth + shock, 0)


def gbm(model: GBM, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    carries, variances = carry(model.rate, model.div, lengths), by_step(model.vol, lengths, 2)
    for growth, variance in zip(carries, variances, strict=True):
        if batch.conditional:
            batch.multiply(growth, variance)
        else:
            batch.spot *= _factor(growth, variance, batch.normals(), scheme)
        yield


def multi_gbm(model: MultiGBM, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    values, vectors = np.linalg.eigh(model.corr)
    root = vectors * np.sqrt(np.maximum(values, 0))
    carries = np.column_stack([carry(model.rate, div, lengths) for div in model.divs])
    for growth, dt in zip(carries, lengths, strict=True):
        z = root @ batch.rng.standard_normal(batch.spot.T.shape)  # assets x paths
        batch.spot *= _factor(growth[:, None], np.square(model.vols)[:, None] * dt, z, scheme).T
        yield


def jump(batch: Batch, process: Process, counts: Floats) -> None:
    """Multiply each price by as many lognormal jumps as it has counts."""
    paths = np.flatnonzero(counts)
    batch.jumps[paths] += counts[paths].astype(np.int64)
    log_mean = -np.inf if process.ruins else np.log1p(process.mean_return)
    batch.multiply(counts[paths] * log_mean, counts[paths] * process.vol**2, paths)


def merton(model: Merton, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    carries, variances = carry(model.rate, model.div, lengths), by_step(model.vol, lengths, 2)
    jump_growth = sum(each.rate * each.mean_return for each in model._processes) * model.compensated
    for growth, variance, dt in zip(carries, variances, lengths, strict=True):
        if scheme == "exact":
            batch.multiply(growth - jump_growth * dt, variance)
            for process in model._processes:
                jump(batch, process, poisson(np.full(batch.size, process.rate * dt), batch.rng))
        else:  # Maya's equation 12
            batch.multiply(growth - np.log1p(max(jump_growth * dt, 1e-16 - 1)), variance)
            u = batch.rng.random(batch.size)
            for process in model._processes:
                jump(batch, process, (u >= 0) & (u < process.rate * dt))
                u -= process.rate * dt
        yield


def empirical(model: Empirical, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    factors = np.exp(model.returns) / np.mean(np.exp(model.returns))
    periods = np.diff(np.rint(np.cumsum(lengths) / model.period), prepend=0).astype(int)
    for growth, count in zip(carry(model.rate, model.div, lengths), periods, strict=True):
        batch.spot *= np.exp(growth)
        for _ in range(count):
            batch.spot *= batch.rng.choice(factors, batch.size)
        yield
