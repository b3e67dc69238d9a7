"""Markets: each asset takes its own walk, on normals that are correlated here.

The covariances of a step come from the linear equation that the factors obey, by repeated doubling
of a very short step. That shares nothing with the engine's quadrature.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from mcpy.base import Floats
from mcpy.base.observables import NUMERAIRE, RATE_FACTOR
from mcpy.market.curves import Curve
from mcpy.models import HullWhiteRate, Market
from mcpy.models.drivers import Driver
from mcpy.reference.batch import Batch, Walk
from mcpy.reference.market import by_step, discounts, integral
from mcpy.reference.steps import walk

DOUBLINGS = 24  # of the very short step, which reach the whole one
INSTANT = 1e-7  # years, over which a forward rate is read


def linear_step(reversion: Floats, noise: Floats, drift: Floats, dt: float) -> tuple[Floats, ...]:
    """Return the transition matrix, the covariances and the means after `dt`, from x = 0.

    The equation is dx = (drift + reversion x) dt + shocks, whose covariance is noise dt.
    """
    short = dt / 2**DOUBLINGS
    half = np.eye(len(reversion)) + reversion * short / 2
    change, covariances = half @ reversion * short, half @ noise @ half.T * short
    means = half @ (drift * short)
    for _ in range(DOUBLINGS):  # the matrix is kept less the identity, which would round it away
        transition = np.eye(len(change)) + change
        covariances = covariances + transition @ covariances @ transition.T
        means, change = means + transition @ means, 2 * change + change @ change
    return np.eye(len(change)) + change, covariances, means


def integral_variance(rate: HullWhiteRate, time: float) -> float:
    """The variance of the short rate's integral over a time."""
    reversion, noise = np.array([[-rate.kappa, 0], [1, 0]]), np.diag([rate.vol**2, 0])
    return float(linear_step(reversion, noise, np.zeros(2), time)[1][1, 1])


def bond_prices(model: Market, date: float, maturity: float, factor: Floats) -> Floats:
    """The price of a bond at `date`, given the short rate's factor then."""
    assert model.short_rate
    ahead, whole, past = (
        integral_variance(model.short_rate, time) for time in (maturity - date, maturity, date)
    )
    loading = _span(model.short_rate.kappa, maturity - date)
    forward = discounts(model, maturity) / discounts(model, date)
    return np.asarray(forward * np.exp((ahead - whole + past) / 2 - loading * factor))


def _span(kappa: float, time: float) -> float:
    return float(-np.expm1(-kappa * time) / kappa) if kappa else time


def _correlations(model: Market, groups: Sequence[Sequence[Driver]]) -> tuple[Floats, Floats]:
    """Return the correlations and the quanto drifts of the drivers, the rate and its integral."""
    members, assets = model._assembly.members, np.array(model._assembly.corr)
    drivers = [(at, each) for at, group in enumerate(groups) for each in group]
    corr, drifts = np.eye(len(drivers) + 2), np.zeros(len(drivers) + 2)
    for i, (asset, first) in enumerate(drivers):
        for j, (other, second) in enumerate(drivers[:i]):
            corr[i, j] = corr[j, i] = (
                first.shared * second.shared * assets[asset, other]
                + (asset == other) * first.own * second.own
            )
        corr[i, -2] = corr[-2, i] = first.outside * members[asset].rate_corr
        if quanto := model.quanto.get(members[asset].name):
            drifts[i] = -first.outside * quanto.corr * quanto.fx_vol
    return corr, drifts


def _shocks(
    model: Market, groups: Sequence[Sequence[Driver]], batch: Batch, lengths: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each step's drivers as standard normals, and the rate's and its integral's shocks."""
    drivers, (corr, drifts) = [x for each in groups for x in each], _correlations(model, groups)
    rate = model.short_rate or HullWhiteRate(kappa=0, vol=0)
    reversion = np.diag([*(-each.kappa for each in drivers), -rate.kappa, 0])
    reversion[-1, -2] = 1
    curves = [each.vol if isinstance(each.vol, Curve) else 1.0 for each in drivers]
    knots = np.array([time for each in curves if isinstance(each, Curve) for time in each.times])

    @lru_cache(64)
    def moments(start: float, dt: float) -> tuple[Floats, Floats, Floats]:
        edges = np.unique(np.clip([*knots, start, start + dt], start, start + dt))
        covariances, means = np.zeros_like(corr), np.zeros(len(corr))
        variances = [np.diff(integral(each, edges, 2)).clip(0) / np.diff(edges) for each in curves]
        for piece, length in enumerate(np.diff(edges)):
            vols = np.array([*(np.sqrt(each[piece]) for each in variances), rate.vol, 0])
            move, added, more = linear_step(
                reversion, corr * np.outer(vols, vols), drifts * vols, length
            )
            covariances, means = move @ covariances @ move.T + added, move @ means + more
        std_devs = np.sqrt(covariances.diagonal()) + 1e-150
        values, vectors = np.linalg.eigh(covariances / std_devs / std_devs[:, None])
        return vectors * np.sqrt(values.clip(0)), means / std_devs, std_devs[-2:]

    for start, dt in zip(np.cumsum(lengths) - lengths, lengths, strict=True):
        root, means, std_devs = moments(start if knots.size else 0.0, float(f"{dt:.12g}"))
        z = root @ batch.rng.standard_normal((len(root), batch.size)) + means[:, None]
        yield z[:-2], z[-2:] * std_devs[:, None]


@walk.register
def _market(model: Market, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    schemes, groups = model._assembly.schemes_under(scheme), model._assembly.groups_under(scheme)
    parts = [Batch(each, batch.size, False, batch.rng) for each in model._members]
    for part in parts:
        part.is_monitored = batch.is_monitored
    members = zip(model._members, parts, schemes, strict=True)
    walks = [walk(member, part, lengths, own) for member, part, own in members]
    times = np.cumsum(lengths)
    for step, (z, to_rate) in enumerate(_shocks(model, groups, batch, lengths)):
        growth = _move_rate(model, batch, times[step], lengths[step], to_rate)
        for at, (name, member) in enumerate(model.assets.items()):
            part, (drivers, z) = parts[at], np.split(z, [len(groups[at])])
            if hasattr(member, "div"):  # a share, whose price a dividend may have lowered
                part.spot = batch.spot[:, at] * (1 if name in model.quanto else growth)
            part.drivers = list(drivers)
            next(walks[at])
            for row in member._state[1:]:
                setattr(batch, f"{name}.{row.name}", getattr(part, row.name))
        batch.spot = np.column_stack([part.spot for part in parts])
        yield


def _move_rate(model: Market, batch: Batch, time: float, dt: float, shocks: Floats) -> Floats | int:
    """Step the short rate to `time`, and return the random part of the bank account's growth."""
    if not (rate := model.short_rate):
        return 1
    state = vars(batch)
    convexity = integral_variance(rate, time) - integral_variance(rate, time - dt)
    accrued = state[RATE_FACTOR] * _span(rate.kappa, dt) + shocks[1] + convexity / 2
    state[NUMERAIRE] = state[NUMERAIRE] + accrued
    state[RATE_FACTOR] = state[RATE_FACTOR] * np.exp(-rate.kappa * dt) + shocks[0]
    forward = by_step(model._rate, np.array([time + INSTANT, INSTANT]))[1] / INSTANT
    state["short_rate"] = (
        forward + (rate.vol * _span(rate.kappa, time)) ** 2 / 2 + state[RATE_FACTOR]
    )
    state["discount"] = discounts(model, time) * np.exp(-state[NUMERAIRE])
    return np.asarray(np.exp(accrued))
