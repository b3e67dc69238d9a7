"""Users' own models against formulas and the built-in kernels.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 3,000.
"""

import math
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import mcpy as mc
from contracts import contract
from markets import CEV, SPX, as_process, cev_step, full_truncation, market
from truth import assert_mean, assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
RUN = {"paths": 2**15, "seed": 1}
CALL = mc.European(strike=100, expiry=1)
SHARE = mc.GBM(spot=100, vol=0.3, rate=0.05, premium=0.06)


def lognormal(state, t, dt, z, vol, rate):
    return {"spot": state["spot"] * np.exp((rate - vol**2 / 2) * dt + vol * np.sqrt(dt) * z[0])}


OWN = mc.Process(
    start={"spot": 100}, step=lognormal, params={"vol": 0.3, "rate": 0.05}, rate=0.05,
    real_step=lambda state, t, dt, z, vol, rate: lognormal(state, t, dt, z, vol, rate + 0.06),
)  # fmt: skip


def test_cev_has_schroders_price():
    model = mc.Process(start={"spot": 100}, step=cev_step, params={"vol": 0.2, "beta": 0.5})
    found = mc.price(mc.European(strike=100, expiry=3), model, sampling="sobol", **RUN)
    assert (found.exact, found.stderr < 0.05) == (False, True)
    assert_within_error_bar(found, 13.767645)


def test_a_step_does_what_it_does_on_arrays():
    """Four steps leave this put 0.6 too dear."""
    put, options = replace(CALL, kind="put"), RUN | {"steps": 4, "sampling": "sobol"}
    found, state = (
        mc.price(put, model := as_process(SPX), **options),
        {"spot": 100, "variance": 0.04},
    )
    for z in np.random.default_rng(1).standard_normal((4, 2, 2**20)):
        state = full_truncation(state, 0, 0.25, z, **model.params)
    assert found.stderr < 0.02
    assert_within_error_bar(found, np.exp(-0.03) * np.maximum(100 - state["spot"], 0).mean(), 0.05)


def three_halves(state, t, dt, z, kappa, theta, sigma, rho):
    variance = state["variance"]
    shock = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
    drift = kappa * (theta - variance) - sigma**2 * variance / 2
    root = np.sqrt(variance * dt)
    return {
        "spot": state["spot"] * np.exp(root * z[0] - variance * dt / 2),
        "variance": variance * np.exp(drift * dt + sigma * root * shock),
    }


def test_the_three_halves_model_has_carr_and_suns_price():
    kappa, theta, sigma, rho, v0 = 20, 0.05, 4, -0.7, 0.04

    def transform(u):  # Carr and Sun (2007), theorem 3, at a year
        p = 0.5 + (kappa - 1j * u * rho * sigma) / sigma**2
        alpha = -p + mp.sqrt(p * p + (1j * u + u * u) / sigma**2)
        gamma = 2 * (alpha + p) + 1
        x = 2 * kappa * theta / (sigma**2 * v0 * math.expm1(kappa * theta))
        return mp.gamma(gamma - alpha) / mp.gamma(gamma) * x**alpha * mp.hyp1f1(alpha, gamma, -x)

    area = integrate.quad(lambda u: float(transform(u - 0.5j).real) / (u * u + 0.25), 0, 200)[0]
    model = mc.Process(
        start={"spot": 100, "variance": v0}, step=three_halves, normals=2,
        params={"kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho},
    )  # fmt: skip
    assert_within_error_bar(mc.price(CALL, model, **RUN), 100 * (1 - area / np.pi), 0.005)


def test_the_step_is_given_its_own_start_and_length():
    def clock(state, t, dt, z):
        return {"spot": state["spot"] + 2 * t * dt + dt**2, "count": state["count"] + 1}

    model = mc.Process(start={"count": 0, "spot": 1}, step=clock)
    paths = mc.simulate(model, [0.3, 2], paths=3, steps=20)
    assert paths.spot[0, -2:] == pytest.approx([1.09, 5])
    assert paths.count[0, -1] == 20
    assert mc.price(contract(lambda c: c.pay(2, c.state("count", 2))), model, steps=9).value == 9


def test_every_row_is_read_before_any_is_written():
    def swap(state, t, dt, z):
        return {"spot": state["other"], "other": state["spot"]}

    paths = mc.simulate(mc.Process(start={"spot": 1, "other": 2}, step=swap), [1], paths=2, steps=3)
    assert (paths.spot[0, -1], paths.other[0, -1]) == (2, 1)


def test_a_barrier_is_monitored_between_the_steps():
    """Looking at the eight steps' ends alone would add 1.8."""
    barrier = mc.Barrier(
        strike=100, expiry=1, barrier=90, style="down-out", monitoring="continuous"
    )
    found = mc.price(barrier, OWN, steps=8, **RUN)
    assert_within_error_bar(found, mc.analytic.price(barrier, SHARE), 0.02)


def test_early_exercise_sees_every_row():
    put = mc.Bermudan(strike=105, exercise=np.arange(1, 7) / 6, kind="put")
    assert_within_error_bar(mc.price(put, OWN, steps=6, **RUN), mc.analytic.binomial(put, SHARE))
    truth, found = (mc.price(put, each, **RUN) for each in (SPX, as_process(SPX)))
    assert_within_error_bar(found, truth.value, 4.5 * truth.stderr + 0.01)


def test_the_greeks_are_those_of_black_and_scholes():
    names = ["delta", "gamma", "vega", "theta", "rho"]
    truth = mc.greeks(CALL, SHARE, names, **RUN)
    for name, found in mc.greeks(CALL, OWN, names, steps=2, **RUN).items():
        assert found.stderr < 0.02 * abs(truth[name].value)
        assert_within_error_bar(found, truth[name].value, 0.003 * abs(truth[name].value))


def test_the_real_step_serves_the_real_measure():
    ends = mc.simulate(OWN, [1], measure="real", steps=1, **RUN).spot[:, -1]
    assert_mean(ends, 100 * np.exp(0.11))
    with pytest.raises(ValueError, match="real_step must be given"):
        mc.simulate(replace(OWN, real_step=None), [1], measure="real", paths=2)


def test_a_market_correlates_the_first_normal():
    model = market(OWN, replace(SHARE, vol=0.2), corr=0.7)
    found = mc.price(mc.Basket(strike=0, expiry=1, weights=[1, -1]), model, steps=3, **RUN)
    assert not found.exact
    assert_within_error_bar(found, black_scholes(100, 100, 1, 0.09 + 0.04 - 0.084))


def reverting(speed):
    def euler(state, t, dt, z):
        return {
            "spot": state["spot"] + speed * (100 - state["spot"]) * dt + 99 * np.sqrt(dt) * z[0]
        }

    return mc.Process(start={"spot": 100}, step=euler), 99 / np.sqrt(4 * np.pi * speed)


def test_the_default_steps_are_shortened_until_the_bias_is_within_the_error():
    """Daily steps would leave this price 2% high, which is three times the error bar."""
    model, truth = reverting(20)
    found = mc.price(replace(CALL, expiry=0.25), model, paths=2**16, seed=1, sampling="pseudo")
    assert int(found.method.split(" steps")[0].split()[-1].replace(",", "")) > 128
    assert_within_error_bar(found, truth)


def test_a_bias_that_is_left_gets_a_warning_with_its_size():
    model, truth = reverting(450)
    with pytest.warns(RuntimeWarning, match=r"bias of about \+.*Give more `steps`") as caught:
        found = mc.price(replace(CALL, expiry=0.05), model, paths=2**18, seed=1)
    stated = float(str(caught[0].message).split("about ")[1].split()[0])
    assert found.value - truth == pytest.approx(stated, rel=0.4)


def test_jumps_from_a_normal_give_mertons_price():
    def step(state, t, dt, z):
        jump = (special.ndtr(z[1]) < dt) * (np.log(0.9) - 0.005 + 0.1 * z[2])
        return {"spot": state["spot"] * np.exp(0.08 * dt + 0.2 * np.sqrt(dt) * z[0] + jump)}

    truth = mc.Merton(spot=100, vol=0.2, jump_rate=1, jump_return=-0.1, jump_vol=0.1)
    found = mc.price(CALL, mc.Process(start={"spot": 100}, step=step, normals=3), **RUN)
    assert_within_error_bar(found, mc.analytic.price(CALL, truth))


@pytest.mark.parametrize(
    "function",
    [
        np.sin, np.cos, np.tanh, np.expm1, special.ndtr, lambda x: np.log1p(abs(x)),
        lambda x: 3 - x, lambda x: x - 3, lambda x: x / 4, lambda x: x / 49, lambda x: 4 / x,
    ],
)  # fmt: skip
def test_a_function_has_numpys_values(function):
    def step(state, t, dt, z):
        return {"spot": 10 * z[0], "value": function(10 * z[0])}

    model = mc.Process(start={"spot": 0, "value": 0}, step=step)
    paths = mc.simulate(model, [1], paths=1000, seed=1, steps=1)
    np.testing.assert_allclose(paths.value, function(paths.spot), rtol=1e-12, atol=1e-14)


def test_a_step_is_traced_again_once_its_variables_change():
    vols = [0.2]
    model = mc.Process(start={"spot": 100}, step=lambda *given: lognormal(*given, vols[0], 0))
    both, first = (
        market(model, replace(SHARE, rate=0)),
        mc.Basket(strike=100, expiry=1, weights=[1, 1e-9]),
    )
    for vols[0] in 0.2, 0.4:
        truth = black_scholes(100, 100, 1, vols[0] ** 2)
        assert_within_error_bar(mc.price(first, both, steps=1, **RUN), truth)
        vols[0] += 0.1
        assert mc.price(CALL, model, steps=1, **RUN).value > truth + 3


def test_delta_is_refused_where_the_spot_moves_nothing():
    def in_logs(state, t, dt, z):
        x = state["x"] - 0.02 * dt + 0.2 * np.sqrt(dt) * z[0] * state["spot"] ** 0.01
        return {"x": x, "spot": np.exp(x)}

    model = mc.Process(start={"spot": 100, "x": np.log(100)}, step=in_logs)
    for each in model, market(model):
        with pytest.raises(ValueError, match="leave out 'delta' and 'gamma'"):
            mc.greeks(CALL, each, "delta")
    found = mc.greeks(CALL, model, "model.start.x", steps=4, **RUN)["model.start.x"]
    assert found.value == pytest.approx(54.6, rel=0.03)


def test_a_rate_that_does_not_do_what_it_seems_to_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="nothing is discounted"):
        mc.Process(start={"spot": 100}, step=lognormal, params=OWN.params)
    with pytest.warns(RuntimeWarning, match="will not grow at the random rate"):
        market(OWN, short_rate=mc.HullWhiteRate(kappa=0.1, vol=0.01))
    renamed = replace(
        OWN, params={"r": 0.05}, step=lambda *x, r: lognormal(*x, 0.3, r), real_step=None
    )
    with pytest.warns(RuntimeWarning, match=r"holds params\['r'\] fixed"):
        mc.greeks(CALL, renamed, "rho", steps=1, **RUN)


def test_paths_that_all_collapse_are_not_taken_for_certainty():
    with pytest.warns(RuntimeWarning, match="too few|heavy a tail"):
        mc.price(CALL, replace(OWN, params={"vol": 20, "rate": 0.05}), paths=2**12, seed=1)


def bachelier(state, t, dt, z, sigma):
    return {"spot": state["spot"] + sigma * np.sqrt(dt) * z[0]}


def test_a_price_that_takes_years_to_become_negative_is_signed():
    model = mc.Process(start={"spot": 0.03}, step=bachelier, params={"sigma": 0.008})
    touch = contract(lambda c: c.pay(10, c.touched(0, 10, below=-0.01)))
    found = mc.price(touch, model, steps=20, **RUN)
    assert_within_error_bar(found, 2 * special.ndtr(-5 / 10**0.5))
    assert not any(each._signed for each in (CEV, OWN, as_process(SPX)))


@pytest.mark.parametrize("sigma", [1e-4, 0.005, 30])
def test_a_parameter_of_any_size_has_its_greek(sigma):
    model = mc.Process(start={"spot": 0}, step=bachelier, params={"sigma": sigma})
    found = mc.greeks(replace(CALL, strike=0), model, "model.sigma", steps=2, **RUN)["model.sigma"]
    assert found.stderr < 0.01
    assert_within_error_bar(found, (2 * np.pi) ** -0.5)


def test_the_pilot_grows_until_it_sees_the_bias_of_absorption():
    """Daily steps leave this put 0.0006 below the 0.0394 of 8,000 steps, or five errors."""

    def sabr(state, t, dt, z):
        spot, vol, root = state["spot"], state["vol"], np.sqrt(dt)
        moved = np.maximum(spot + vol * spot**0.3 * root * z[0], 0)
        return {"spot": moved, "vol": vol * np.exp(0.6 * root * z[1] - 0.18 * dt)}

    model = mc.Process(start={"spot": 0.05, "vol": 0.4}, step=sabr, normals=2)
    found = mc.price(mc.European(strike=0.05, expiry=1, kind="put"), model, **RUN)
    assert "252 steps" not in found.method
    assert_within_error_bar(found, 0.0394)


def test_a_row_that_becomes_nan_is_named():
    def careless(state, t, dt, z):
        v = state["v"]
        return {"spot": state["spot"], "v": v + np.sqrt(v * dt) * z[0]}

    with pytest.raises(ValueError, match="step must keep 'v' finite"):
        mc.price(CALL, mc.Process(start={"spot": 100, "v": 0.1}, step=careless), **RUN)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"start": {"price": 100}}, "start must have 'spot'"),
        ({"start": {"spot": 100, "my row": 1}}, "names that Python allows.*'my row'"),
        ({"start": {"spot": np.nan}}, r"start\['spot'\] must be a finite"),
        ({"normals": 0}, "normals must be"),
        ({"step": lambda s, dt, t, z, **_: s}, "state, t, dt and z in that order"),
        ({"step": lambda s, t, dt, z, **_: {"spot": stats.norm.cdf(z[0])}}, "scipy.special.ndtr"),
        ({"step": "cev"}, "step must be a function"),
        ({"params": {"vol": 0.2}}, "step must take.*'beta'"),
        ({"params": {"vol": 0.2, "beta": "half"}}, r"params\['beta'\] must be"),
        ({"step": lambda s, t, dt, z, **_: s["spot"]}, "step must return a dict"),
        ({"step": lambda s, t, dt, z, **_: {"Spot": 1}}, r"\['spot'\], got one of \['Spot'\]"),
        ({"step": lambda s, t, dt, z, **_: {"spot": z}, "normals": 2}, "Pick one normal"),
        (
            {"step": lambda s, t, dt, z, **_: {"spot": z[1]}},
            r"py, line \d+: normals must be at least 2",
        ),
        ({"step": lambda s, t, dt, z, **_: {"spot": 1 if z[0] > 0 else 2}}, "np.where"),
        ({"step": lambda s, t, dt, z, **_: {"spot": math.sqrt(dt)}}, r"line \d+.*np\."),
        ({"step": lambda s, t, dt, z, **_: {"spot": np.random.rand()}}, "take them from z"),  # noqa: NPY002
    ],
)
def test_a_mistake_is_named_at_once(fields, words):
    with pytest.raises((TypeError, ValueError), match=words):
        replace(CEV, **fields)


def test_it_has_no_forward_no_formula_and_no_file(tmp_path):
    assert not hasattr(CEV, "forward")
    with pytest.raises(ValueError, match="no formula"):
        mc.analytic.price(CALL, CEV)
    with pytest.raises(ValueError, match="must hold no function"):
        mc.save_model(market(CEV), tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
