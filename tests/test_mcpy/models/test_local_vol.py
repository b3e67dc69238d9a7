"""Local and stochastic-local volatility. There are some 400 comparisons at 4.5 standard errors."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import market
import mcpy as mc
from markets import LOCAL, MIXED, SMILE
from surfaces import (
    CLARK,
    VARIANCE,
    cev_call,
    cev_surface,
    clark_surface,
    dax_surface,
    errors_in_points,
    on_a_grid,
    surface_of,
)
from truth import LIMIT, assert_mean, assert_within_error_bar

pytestmark = pytest.mark.one_build
both_models = pytest.mark.parametrize("model", [LOCAL, MIXED], ids=["local", "mixed"])
FLAT = mc.VolSurface(spot=100, strike=100, expiry=1, implied_vol=0.2, rate=0.05)


@market.needs_data
@pytest.mark.parametrize(
    "variance", [None, {"v0": 0.1, "kappa": 2, "theta": 0.08, "sigma": 0.6, "rho": -0.6}]
)
def test_both_models_reprice_the_dax_within_a_tenth_of_a_point(variance):
    surface = dax_surface()
    model = (
        mc.StochasticLocalVol(surface=surface, **variance)
        if variance
        else mc.LocalVol(surface=surface)
    )
    for expiry in np.unique(surface.expiry)[[0, 1, 3, 7]]:
        errors, stderrs = errors_in_points(model, market.DAX_STRIKES, expiry, paths=2**16)
        assert (abs(errors) < 0.1 + LIMIT * stderrs).all(), (expiry, errors)
        assert stderrs[6] < 0.05


def test_local_volatility_gives_the_prices_of_cev():
    model, strikes = mc.LocalVol(surface=cev_surface()), np.array([65, 100, 140])
    calls = [mc.European(strike=strike, expiry=1.4) for strike in strikes]
    found = mc.price(calls, model, paths=2**17, seed=1, sampling="sobol")
    for estimate, truth in zip(found, cev_call(strikes, 1.4, 0.25, 0.5), strict=True):
        assert_within_error_bar(estimate, truth, 0.005)


def test_milsteins_bias_is_of_second_order_and_eulers_of_first():
    model, strikes = mc.LocalVol(surface=cev_surface(0.2, 0)), np.array([70.0, 130.0])

    def bias(scheme, steps):
        return abs(errors_in_points(model, strikes, 1, paths=2**18, scheme=scheme, steps=steps)[0])

    assert_allclose(bias("euler", 8) / bias("euler", 16), 2, rtol=0.3)
    assert (bias("milstein", 8) < bias("euler", 8) / 8).all()


@pytest.mark.parametrize(
    ("barriers", "local", "mixed"), [((90, 110), 0.0024, 0.036), ((70, 130), 0.654, 0.679)]
)
def test_clarks_double_no_touch_options(barriers, local, mixed):
    """The references are by simulation, and good to about 0.005."""
    bet = mc.Touch(
        expiry=1, below=barriers[0], above=barriers[1], monitoring="continuous", style="no-touch"
    )
    surface = clark_surface()
    models = (
        mc.LocalVol(surface=surface),
        mc.StochasticLocalVol(surface=surface, **VARIANCE | {"sigma": 0.72}),
    )
    for model, truth in zip(models, (local, mixed), strict=True):
        assert mc.price(bet, model, paths=2**17, seed=1).value == pytest.approx(truth, abs=0.008)


def test_on_hestons_own_surface_the_model_is_hestons():
    model = mc.StochasticLocalVol(surface=clark_surface(), **VARIANCE)
    option = mc.ForwardStart(reset=0.5, expiry=1, moneyness=1)
    truth = mc.price(option, CLARK, paths=2**16, seed=1).value
    assert_within_error_bar(
        mc.price(option, model, paths=2**17, seed=1, sampling="sobol"), truth, 0.02
    )
    assert (
        mc.price(option, mc.LocalVol(surface=clark_surface()), paths=2**16, seed=1).value
        > truth + 0.3
    )
    paths = mc.simulate(model, [0.6], paths=2**12, seed=1)
    assert np.median(paths.variance / (paths.variance_factor + 1e-9)) == pytest.approx(1, abs=0.1)


def test_a_barrier_and_an_american_agree_with_a_grid():
    surface = clark_surface()
    model, carry = mc.LocalVol(surface=surface), {"rate": 0.02, "div": 0.01}
    barrier = mc.Barrier(
        strike=100, expiry=1, barrier=85, style="down-out", monitoring="continuous"
    )
    truth = on_a_grid(surface.local_vol, lambda x: np.maximum(x - 100, 0), 1, 85, 400, **carry)
    assert_within_error_bar(
        mc.price(barrier, model, paths=2**17, seed=1, sampling="sobol"), truth, 0.003 * truth
    )
    dearer = replace(surface, rate=0.08, div=0.07)
    truth = on_a_grid(
        dearer.local_vol, lambda x: np.maximum(110 - x, 0), 1, 2, 400, 0.08, 0.07, True
    )
    american = mc.American(strike=110, expiry=1, kind="put")
    found = mc.price(american, mc.LocalVol(surface=dearer), paths=2**16, seed=1, sampling="sobol")
    assert_within_error_bar(found, truth, 0.003 * truth)
    assert (
        truth
        > mc.analytic.price(
            mc.European(strike=110, expiry=1, kind="put"), mc.LocalVol(surface=dearer)
        )
        + 0.2
    )


@both_models
def test_the_price_is_a_martingale_and_earns_its_premium(model):
    spots = mc.simulate(model, [0.4, 2], paths=2**17, seed=1).spot / model.forward([0.4, 2])
    assert_mean(spots[:, 1], 1)
    assert_mean((spots[:, 1] - spots[:, 0]) * (spots[:, 0] > 1), 0)
    real = mc.simulate(replace(model, premium=0.1), [1], paths=2**15, seed=1, measure="real")
    assert_mean(real.spot[:, 0], model.forward(1) * np.exp(0.1))


def test_the_variance_is_the_local_one_given_the_spot():
    paths = mc.simulate(LOCAL, [0.4, 0.7], paths=2**10, seed=1)
    assert_allclose(paths.variance, SMILE.local_vol(paths.spot, paths.times) ** 2, rtol=0.005)
    paths = mc.simulate(MIXED, [0.7], paths=2**16, seed=1)
    ratios = (paths.variance / SMILE.local_vol(paths.spot, 0.7) ** 2).ravel()
    for part in np.split(ratios[np.argsort(paths.spot.ravel())], 8):
        assert part.mean() == pytest.approx(1, abs=0.01 + LIMIT * part.std() / len(part) ** 0.5)


@both_models
def test_the_variance_in_a_market_is_kept_up_for_whoever_reads_it(model):
    def terms(c):
        c.pay(1, c.variance(1, "B"))

    both = mc.Market(assets={"A": LOCAL, "B": model}, corr=0.5)
    alone = mc.simulate(model, [1], paths=2**15, seed=2).variance
    basket = mc.Basket(strike=100, expiry=1, weights=[0.5, 0.5])
    found, _ = mc.price([mc.Contract(terms=terms), basket], both, paths=2**15, seed=1, steps=24)
    assert_within_error_bar(found, alone.mean() * model._discount(1), LIMIT * found.stderr)


@pytest.mark.parametrize(
    "limit",
    [{"sigma": 0}, {"sigma": 1e-10}, {"v0": 0}, {"kappa": 0}, {"theta": 0}, {"rho": -1}, {"rho": 1},
     {"v0": 4e-8, "theta": 4e-8, "sigma": 4e-4}],
    ids=str,
)  # fmt: skip
@pytest.mark.costly
def test_the_surface_is_repriced_at_the_limits_of_the_fields(limit):
    model = replace(MIXED, **{"sigma": 0.2} | limit)
    errors, stderrs = errors_in_points(model, np.array([80.0, 100, 115]), 0.4, paths=2**15)
    assert (abs(errors) < 0.1 + LIMIT * stderrs).all(), errors


def test_a_variance_that_mostly_sits_at_0_still_reprices_the_surface():
    model = replace(MIXED, v0=0.04, kappa=0.5, sigma=1, rho=-0.7)
    errors, stderrs = errors_in_points(model, np.array([80.0, 100, 115, 125]), 0.4, paths=2**16)
    assert (abs(errors) < 0.15 + LIMIT * stderrs).all(), errors


def test_a_leverage_that_fails_is_warned_of():
    model = replace(MIXED, sigma=8, rho=-1)
    with pytest.warns(RuntimeWarning, match="cannot reprice its surface with these fields"):
        mc.price(mc.European(strike=100, expiry=0.02), model, paths=2**10, seed=1)


@pytest.mark.parametrize("variance", [None, VARIANCE])
def test_a_barrier_at_its_strike_near_the_spot_is_worth_its_distance(variance):
    """With no carry it pays the price, stopped at the barrier, which is a martingale."""
    steep = mc.Heston(spot=100, v0=0.04, kappa=20, theta=0.04, sigma=3, rho=-0.8)
    surface = surface_of(steep, [0.02, 0.1], np.linspace(-3, 1.5, 10), 0.2)
    kind = mc.StochasticLocalVol if variance else mc.LocalVol
    for level, style, side in (99, "down-out", "call"), (100.5, "up-out", "put"):
        terms = {"strike": level, "barrier": level, "style": style, "kind": side}
        option = mc.Barrier(**terms, expiry=0.1, monitoring="continuous")
        found = mc.price(
            option, kind(surface=surface, **variance or {}), paths=2**17, seed=1, steps=100
        )
        assert_within_error_bar(found, abs(100 - level), 0.003)


@market.needs_data
def test_greeks_on_the_rough_dax_surface_have_honest_errors():
    surface, expiry = dax_surface(), dax_surface().expiry.min()
    put = mc.European(strike=4400, expiry=expiry, kind="put")
    black = mc.GBM(spot=surface.spot, vol=surface.vol(4400, expiry), rate=surface.rate)
    truth = mc.greeks(put, black, ["vega", "theta"], seed=1)
    found = mc.greeks(put, mc.LocalVol(surface=surface), list(truth), paths=2**15, seed=1)
    for name, share in ("vega", 0.03), ("theta", 0.1):  # theta's bump is within two weeks
        assert_within_error_bar(found[name], truth[name].value)
        assert found[name].stderr < share * abs(truth[name].value)


def test_no_seed_thread_or_earlier_price_changes_the_leverage():
    call, options = mc.European(strike=100, expiry=0.3), {"paths": 2**10, "seed": 1}
    first, second = (replace(MIXED) for _ in range(2))
    with ThreadPoolExecutor(2) as pool:
        others = [mc.European(strike=90, expiry=expiry) for expiry in (0.6, 0.1)]
        list(pool.map(lambda product: mc.price(product, second, paths=2**10), others))
    models = first, second, pickle.loads(pickle.dumps(second))
    assert len({mc.price(call, model, **options).value for model in models}) == 1


@pytest.mark.parametrize("model", [LOCAL, pytest.param(MIXED, marks=pytest.mark.long)])
def test_a_quoted_european_has_blacks_greeks(model):
    put = mc.European(strike=85, expiry=0.9, kind="put")
    black = mc.greeks(put, mc.GBM(spot=100, vol=0.26, rate=SMILE.rate, div=0.01), seed=1)
    for name, greek in mc.greeks(put, model, paths=2**16, seed=1, sampling="sobol").items():
        assert_within_error_bar(greek, black[name].value, 0.01 * abs(black[name].value))
        assert greek.stderr < 0.05 * abs(greek.value), name


def test_a_flat_surface_gives_blacks_prices_alone_and_as_a_quanto():
    call, black = mc.European(strike=105, expiry=1), mc.GBM(spot=100, vol=0.2, rate=0.05)
    quanto = {"rate": 0.02, "quanto": {"A": mc.Quanto(fx_vol=0.2, corr=-0.5)}}
    for make in (lambda x: x), lambda x: mc.Market(assets={"A": x}, **quanto):
        found = mc.price(
            call, make(mc.LocalVol(surface=FLAT)), paths=2**15, seed=1, sampling="sobol"
        )
        assert_within_error_bar(found, mc.analytic.price(call, make(black)), 0.003)


def test_the_formula_for_a_digital_counts_the_skew():
    for strike, kind in (85, "put"), (100, "call"), (115, "put"):
        digital = mc.Digital(strike=strike, expiry=0.5, kind=kind)
        found = mc.analytic.price(digital, mc.LocalVol(surface=clark_surface()))
        assert found == pytest.approx(mc.analytic.price(digital, CLARK), abs=0.002)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: mc.LocalVol(surface=0.2), TypeError, "surface must be a VolSurface, got 0.2"),
        (lambda: replace(MIXED, v0=0, theta=0), ValueError, "v0 must be above 0 if kappa or theta"),
        (lambda: mc.simulate(LOCAL, [101], paths=2), ValueError, "at most 100 years away"),
        (
            lambda: mc.simulate(LOCAL, [1], paths=2, scheme="exact"),
            ValueError,
            "scheme for LocalVol",
        ),
    ],
)
def test_mistakes_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
