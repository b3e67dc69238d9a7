"""Models with stochastic volatility."""

import numpy as np
from scipy import special

from mcpy.base import Floats
from mcpy.models import SVCJ, Bates, Heston, HullWhiteSV
from mcpy.reference.batch import EVERY, Batch, Selection, Walk, poisson
from mcpy.reference.lognormal import jump
from mcpy.reference.market import carry
from mcpy.reference.square_root import square_root_step

AnyHeston = Heston | Bates | SVCJ
Length = float | Floats  # of a step, which may differ by path

# Under these the variance is treated as deterministic, as step 3 would lose more to rounding.
LEAST_SIGMA, LEAST_STEP = 1e-7, 1e-18
CRITICAL_PSI = 1.5  # Andersen's switch from the quadratic branch to the exponential one


def _exact(model: AnyHeston, v: Floats, dt: Length, batch: Batch) -> tuple[Floats, Floats, Floats]:
    """Broadie and Kaya's steps 1 to 3: the next V, and the integrals of V dt and sqrt(V) dW'."""
    kappa, theta, sigma = model.kappa, model.theta, model.sigma
    if sigma < LEAST_SIGMA or np.max(dt) < LEAST_STEP:
        end = theta + (v - theta) * np.exp(-kappa * dt)
        integral = np.maximum(dt * (theta + (v - theta) * special.exprel(-kappa * dt)), 0)
        return end, integral, np.sqrt(integral) * batch.rng.standard_normal(len(v))
    end, integral = square_root_step(v, kappa, theta, sigma, np.maximum(dt, LEAST_STEP), batch.rng)
    return end, integral, (end - v - kappa * theta * dt + kappa * integral) / sigma


def qe_step(model: AnyHeston, v: Floats, dt: Length, batch: Batch) -> tuple[Floats, Floats, Floats]:
    """Andersen's QE step: the next V, the integral of V, and the change in ln E[spot]."""
    kappa, theta, rho, sigma = model.kappa, model.theta, model.rho, max(model.sigma, LEAST_SIGMA)
    span = dt * special.exprel(-kappa * dt)
    kept, gained = v * np.exp(-kappa * dt), kappa * theta * span
    mean = np.maximum(kept + gained, 1e-100)
    psi = np.maximum(sigma**2 * span * (kept + gained / 2) / mean**2, 1e-100)
    tilt = rho / sigma * (1 + kappa * dt / 2) - rho**2 * dt / 4  # A
    u = special.ndtr(batch.normals()) if batch.drivers else batch.rng.random(len(v))
    with np.errstate(all="ignore"):  # in the branch that is not taken
        b2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
        a = mean / (1 + b2)
        p, beta = (psi - 1) / (psi + 1), 2 / (mean * (psi + 1))
        quadratic = a * (np.sqrt(b2) + special.ndtri(u)) ** 2
        exponential = np.where(u <= p, 0, np.log((1 - p) / (1 - u)) / beta)
        end = np.where(psi <= CRITICAL_PSI, quadratic, exponential)
        log_quadratic = tilt * b2 * a / (1 - 2 * tilt * a) - np.log(1 - 2 * tilt * a) / 2
        log_exponential = np.log(p + beta * (1 - p) / (beta - tilt))
        log_expected = np.where(psi <= CRITICAL_PSI, log_quadratic, log_exponential)
    return end, dt * (v + end) / 2, tilt * end - log_expected


def _step(
    model: AnyHeston, batch: Batch, paths: Selection, v: Floats, dt: Length, drift: float,
    scheme: str,
) -> Floats:  # fmt: skip
    """Advance the prices of these paths, and return their new variance."""
    sigma, rho, milstein = model.sigma, model.rho, scheme == "milstein"
    if scheme == "qe":
        end, integral, move = qe_step(model, v, dt, batch)
        batch.multiply(drift * dt + move, (1 - rho**2) * integral, paths)
        batch.integrated_variance[paths] += integral
        return end
    if scheme == "exact":
        end, integral, noise = _exact(model, v, dt, batch)
    else:
        w, integral = batch.normals(len(v)), v * dt
        noise = np.sqrt(integral) * w
        if milstein:
            noise += sigma * dt / 4 * (w**2 - 1)
        end = np.maximum(v + model.kappa * (model.theta - v) * dt + sigma * noise, 0)
    if scheme == "exact" or batch.conditional:
        move = rho * noise - rho**2 * integral / 2
        batch.multiply(drift * dt + move, (1 - rho**2) * integral, paths)
    else:  # Broadie and Kaya's equation 3
        y = rho * w + np.sqrt(1 - rho**2) * batch.normals(len(v))
        change = drift * dt + np.sqrt(integral) * y
        if milstein:
            change += integral * (y**2 - 1) / 2 + sigma * dt / 4 * (y * w - rho)
        batch.spot[paths] *= np.maximum(1 + change, 0)
    batch.integrated_variance[paths] += integral
    return end


def heston(model: AnyHeston, batch: Batch, lengths: Floats, scheme: str, loss: float = 0) -> Walk:
    for growth, dt in zip(carry(model.rate, model.div, lengths), lengths, strict=True):
        batch.variance = _step(model, batch, EVERY, batch.variance, dt, growth / dt - loss, scheme)
        yield


def bates(model: Bates, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    diffusion = heston(model, batch, lengths, scheme, model.jump_rate * model.jump_return)
    for dt, _ in zip(lengths, diffusion, strict=True):
        for process in model._processes:
            jump(batch, process, poisson(np.full(batch.size, process.rate * dt), batch.rng))
        yield


def svcj(model: SVCJ, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    """From jump to jump, as in Broadie and Kaya's section 6.2."""
    v, rng = batch.variance, batch.rng
    with np.errstate(divide="ignore"):  # at ruin
        log_mean = np.log((1 + model.jump_return) * (1 - model.jump_slope * model.var_jump_mean))
    for growth, dt in zip(carry(model.rate, model.div, lengths), lengths, strict=True):
        drift = growth / dt - model.jump_rate * model.jump_return
        paths, left = np.arange(batch.size), np.full(batch.size, dt)
        while paths.size:
            wait = rng.exponential(1 / max(model.jump_rate, 1e-200), paths.size)
            v[paths] = _step(model, batch, paths, v[paths], np.minimum(wait, left), drift, scheme)
            paths, left = paths[wait < left], (left - wait)[wait < left]
            rise = rng.exponential(model.var_jump_mean, paths.size)
            v[paths] += rise
            batch.jumps[paths] += 1
            batch.multiply(log_mean + model.jump_slope * rise, model.jump_vol**2, paths)
        yield


def hull_white(model: HullWhiteSV, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    """Maya's equations 4 and 5."""
    xi, rho, v = model.xi, model.rho, batch.variance
    level = np.sqrt(model.v0) if model.long_run_vol is None else model.long_run_vol
    for growth, dt in zip(carry(model.rate, model.div, lengths), lengths, strict=True):
        vol, dw = np.sqrt(v), np.sqrt(dt) * batch.normals()
        integral, noise = v * dt, vol * dw
        independent = (1 - rho**2) * integral
        if scheme == "milstein":
            noise += vol * xi / 4 * (dw**2 - dt)
            independent *= (1 + xi / 4 * dw) ** 2
        batch.multiply(growth + rho * noise - rho**2 * integral / 2, independent)
        batch.integrated_variance += integral
        mu = model.kappa * (level - vol) - model.vol_premium
        v *= np.exp((mu - xi**2 / 2) * dt + xi * dw)
        yield
