"""The mean and the variance of each model's state, in one step and in many."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import mcpy as mc
from cases import ZOO
from truth import assert_mean, assert_moments, heston_moment

TIME = 2
pytestmark = [pytest.mark.one_build, pytest.mark.parametrize("steps", [1, 8])]


def final(model, steps, paths=200_000, **options):
    """Each array of the paths, at TIME."""
    result = mc.simulate(model, [TIME], paths=paths, steps=steps, seed=1, **options)
    return {name: each[:, 0] for name, each in vars(result).items() if np.ndim(each) > 1}


def test_merton(steps):
    model = ZOO["Merton"]
    rates, returns, vols = np.array([model.jump_rate, model.jump_return, model.jump_vol])
    centres = np.log1p(returns) - vols**2 / 2
    state = final(model, steps)
    mean = np.log(100) + TIME * (0.03 - 0.2**2 / 2 + rates @ (centres - returns))
    assert_moments(np.log(state["spot"]), mean, TIME * (0.2**2 + rates @ (centres**2 + vols**2)))
    assert_moments(state["jumps"], 1.5 * TIME, 1.5 * TIME)


def test_several_assets(steps):
    model = ZOO["MultiGBM"]
    vols, returns = np.array(model.vols), np.log(final(model, steps)["spot"] / model.spots)
    scores = (returns - TIME * (0.05 - np.array(model.divs) - vols**2 / 2)) / (vols * TIME**0.5)
    for i, j in np.ndindex(3, 3):
        assert_mean(scores[:, i], 0)
        assert_mean(scores[:, i] * scores[:, j], model.corr[i][j])


@pytest.mark.parametrize("name", ["Heston", "Bates", "SVCJ"])
@pytest.mark.parametrize("scheme", ["exact", "broadie-kaya", "qe"])
@pytest.mark.costly
def test_hestons_family(name, scheme, steps):
    model = ZOO[name]
    kappa, rate = model.kappa, getattr(model, "jump_rate", 0)
    size = getattr(model, "var_jump_mean", 0)

    def slopes(_, moments):
        mean, variance, _, covariance, _ = moments
        return [
            kappa * (model.theta - mean) + rate * size,
            model.sigma**2 * mean - 2 * kappa * variance + 2 * rate * size**2,
            mean,
            variance - kappa * covariance,
            2 * covariance,
        ]

    truth = integrate.solve_ivp(slopes, (0, TIME), [model.v0, 0, 0, 0, 0], rtol=1e-9).y[:, -1]
    paths = 20_000 // steps if scheme == "broadie-kaya" else 200_000
    state = final(model, steps, paths, scheme=scheme)
    assert_moments(state["variance"], *truth[:2])
    if rate:
        assert_moments(state["jumps"], rate * TIME, rate * TIME)
    if scheme != "qe":  # which promises the variance's two moments and no more
        assert_moments(state["integrated_variance"], truth[2], truth[4])
        cumulants = np.log(heston_moment(model, 0.01j, TIME))
        log_return = np.log(state["spot"] / 100) - 0.03 * TIME
        assert_moments(log_return, cumulants.imag / 0.01, -2 * cumulants.real / 0.01**2)


@pytest.mark.parametrize(("measure", "drift"), [("risk-neutral", -0.1), ("real", 0)])
def test_hull_and_whites_variance_without_reversion(measure, drift, steps):
    state = final(replace(ZOO["HullWhiteSV"], kappa=0, xi=0.5), steps, measure=measure)
    mean = 0.06 * np.exp(drift * TIME)
    assert_moments(state["variance"], mean, mean**2 * np.expm1(0.5**2 * TIME))


def test_hull_and_whites_price(steps):
    """The scheme holds each step's variance at its start, so the integral is a sum over steps."""
    model = replace(ZOO["HullWhiteSV"], kappa=0, xi=0.5, rho=0, vol_premium=0)
    starts = np.arange(steps) * TIME / steps
    spread = 0.06**2 * TIME**2 * np.expm1(0.5**2 * np.minimum.outer(starts, starts)).mean()
    log_return = np.log(final(model, steps)["spot"] / 100)
    assert_moments(log_return, (0.03 - 0.06 / 2) * TIME, 0.06 * TIME + spread / 4)


def test_empirical(steps):
    model = ZOO["Empirical"]
    returns, periods = np.array(model.returns), TIME / model.period
    mean = 0.03 * TIME + periods * (returns.mean() - np.log(np.exp(returns).mean()))
    assert_moments(np.log(final(model, steps)["spot"] / 100), mean, periods * returns.var())


@pytest.mark.parametrize("name", ["OU", "Dias", "Schwartz", "Marlim"])
@pytest.mark.parametrize("measure", ["risk-neutral", "real"])
def test_mean_reversion(name, measure, steps):
    model = ZOO[name]
    kappa, decay = model.kappa, np.exp(-model.kappa * TIME)
    state = final(model, steps, measure=measure)
    x, start, level = (
        (np.log if name != "OU" else np.asarray)(each)
        for each in (state["spot"], model.spot, model.level)
    )
    level = level - (measure != "real") * model.premium / kappa
    mean, variance = level + (start - level) * decay, model.vol**2 * (1 - decay**2) / (2 * kappa)
    if name == "Schwartz":
        mean -= model.vol**2 / (2 * kappa) * (1 - decay)
    if name in ("Dias", "Marlim"):
        assert_mean(state["spot"], np.exp(mean))
        mean -= variance / 2
    if name == "Marlim":
        assert_moments(state["jumps"], 1.1 * TIME, 1.1 * TIME)
        for rate, sign, centre, std_dev in (1.1 * 0.3, 1, 0.3, 0.1), (1.1 * 0.7, -1, 0.1, 0.3):
            size = stats.truncnorm(-centre / std_dev, np.inf, centre, std_dev)
            sizes = np.linspace(0, 3, 3001)
            ages = np.linspace(0, TIME, 101)[:, None]
            gains = np.expm1(sign * sizes * np.exp(-kappa * ages)) * size.pdf(sizes)
            mean += rate * sign * size.mean() * (1 - decay) / kappa
            mean -= rate * integrate.simpson(integrate.simpson(gains, x=sizes), x=ages[:, 0])
            variance += rate * size.moment(2) * (1 - decay**2) / (2 * kappa)
    assert_moments(x, mean, variance)
