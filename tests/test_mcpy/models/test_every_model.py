"""What holds of every model, under every scheme."""

import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcpy as mc
from cases import EQUITIES, HESTON, JUMPS, OIL, SCHEMES, ZOO, option_on
from truth import assert_mean, assert_within_error_bar

each_model = pytest.mark.parametrize("name", ZOO)
each_scheme = pytest.mark.parametrize(("name", "scheme"), SCHEMES)
CALENDAR = "today", "history"
FIXED = {"futures", "spot", "spots", "corr", "period", "compensated", "compensation", "dividends"}


@each_scheme
@pytest.mark.parametrize("reduction", [(), "conditional"])
@pytest.mark.costly
def test_the_engine_agrees_with_its_reference_and_any_formula(name, scheme, reduction):
    """Steps this long give each scheme a bias of its own, which the reference must share."""
    model = ZOO[name]
    if reduction and name in ("MultiGBM", "Empirical"):
        with pytest.raises(ValueError, match=rf"reduction for {name} must be 'auto', any of"):
            mc.price(option_on(model), model, reduction=reduction)
        return
    # The exact reference of Heston's family is slow, and has the formula beside it.
    dear = {"broadie-kaya": 2**12, "exact": 2**15} if "qe" in model._schemes else {}
    paths = dear.get(scheme, 2**17)
    check = mc.crosscheck(
        option_on(model), model, paths=paths, seed=1, scheme=scheme, steps=2, sampling="pseudo",
        reduction=reduction,
    )  # fmt: skip
    assert check.ok, check
    assert check.compiled.stderr == pytest.approx(check.reference.stderr, rel=0.15, abs=1e-9)
    assert check.compiled.exact is check.reference.exact is (scheme in ("exact", "broadie-kaya"))
    assert (check.analytic is None) is (name in ("MultiGBM", "HullWhiteSV"))


@pytest.mark.parametrize("name", [name for name in ZOO if name not in ("MultiGBM", "HullWhiteSV")])
def test_puts_and_digitals_on_shared_paths_match_their_formulas(name):
    model, strike = ZOO[name], abs(ZOO[name].spot)
    products = [
        mc.European(strike=0.9 * strike, expiry=2, kind="put"),
        mc.Digital(strike=1.1 * strike, expiry=0.5),
        mc.Digital(strike=0.8 * strike, expiry=1.25, kind="put", cash=5),
    ]
    estimates = mc.price(products, model, paths=2**17, seed=1)
    for product, estimate in zip(products, estimates, strict=True):
        assert_within_error_bar(estimate, mc.analytic.price(product, model))


@pytest.mark.parametrize(("name", "scheme"), [pair for pair in SCHEMES if pair[0] in EQUITIES])
@pytest.mark.costly
def test_the_discounted_price_is_a_martingale(name, scheme):
    model, times = ZOO[name], np.array([0.5, 2])
    paths = 2**12 if scheme == "broadie-kaya" else 2**17
    # A step on the level loses (drift x step)^2 / 2, which at 16 steps is three errors under Bates.
    steps = {"euler": 128, "milstein": 128, "qe": 16}.get(scheme)
    spot = mc.simulate(model, times, paths=paths, seed=1, scheme=scheme, steps=steps).spot
    today, div = (model.spots[2], model.divs[2]) if spot.ndim == 3 else (model.spot, model.div)
    early, late = (np.atleast_3d(spot)[..., -1] * np.exp((div - model.rate) * times)).T
    assert_mean(early, today)
    assert_mean(late, today)
    assert_mean((late - early) * (early > today), 0)


@pytest.mark.parametrize("name", EQUITIES)
def test_the_real_world_adds_the_premium_to_the_same_draws(name):
    model = replace(ZOO[name], vol_premium=0) if name == "HullWhiteSV" else ZOO[name]
    neutral, real = (
        mc.simulate(model, [1, 2], paths=100, seed=1, measure=measure)
        for measure in ("risk-neutral", "real")
    )
    gains = np.atleast_3d(real.spot / neutral.spot)
    assert_allclose(gains / np.exp([[0.04], [0.08]]), 1, rtol=1e-12)
    for state in "variance", "integrated_variance", "jumps":
        assert_array_equal(getattr(real, state), getattr(neutral, state))


NO_JUMPS = {**JUMPS, "jump_rate": 0}
GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)


@pytest.mark.parametrize(
    ("child", "parent"),
    [
        (mc.Merton(spot=100, vol=0.2, rate=0.05, **NO_JUMPS), GBM),
        (mc.MultiGBM(spots=[100], vols=0.2, corr=1, rate=0.05), GBM),
        (mc.Bates(**HESTON, **NO_JUMPS), ZOO["Heston"]),
        (replace(ZOO["SVCJ"], jump_rate=0), ZOO["Heston"]),
        (mc.Marlim(**OIL, jump_rate=0), ZOO["Dias"]),
        (mc.Dias(spot=100, level=7, kappa=0, vol=0.2, premium=-0.05, rate=0.05), GBM),
        (mc.Schwartz(spot=100, level=7, kappa=0, vol=0.2, premium=-0.05, rate=0.05), GBM),
    ],
    ids=lambda model: type(model).__name__,
)
def test_with_no_jumps_or_no_reversion_a_model_has_its_parents_paths(child, parent):
    ours, theirs = (mc.simulate(each, [0.5, 2], paths=200, seed=1) for each in (child, parent))
    assert_allclose(ours.spot.squeeze(), theirs.spot, rtol=1e-12)
    call = mc.European(strike=parent.spot, expiry=2)
    assert mc.analytic.price(call, child) == pytest.approx(mc.analytic.price(call, parent), 1e-12)


CALM = {"spot": 100, "v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 0, "rho": -0.6, "rate": 0.05}
MERTON = mc.Merton(spot=100, vol=0.2, rate=0.05, **JUMPS)


@pytest.mark.parametrize(
    ("child", "parent"),
    [
        (mc.Bates(**CALM, **JUMPS), MERTON),
        (mc.Bates(**{**CALM, "sigma": 1e-10}, **JUMPS), MERTON),
        (mc.SVCJ(**CALM, **JUMPS, var_jump_mean=1e-12, jump_slope=-0.5), MERTON),
        (replace(ZOO["SVCJ"], var_jump_mean=0), ZOO["Bates"]),
        (replace(ZOO["SVCJ"], var_jump_mean=1e-12), ZOO["Bates"]),
        (replace(ZOO["Bates"], jump_return=0, jump_vol=0), ZOO["Heston"]),
        (mc.HullWhiteSV(spot=100, v0=0.04, xi=0, rho=-0.5, kappa=3, rate=0.05), GBM),
        (mc.Marlim(**OIL, jump_rate=3, jump_size=0), ZOO["Dias"]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_with_nothing_more_that_moves_a_model_has_its_parents_price(child, parent):
    call = option_on(parent)
    truth = mc.analytic.price(call, parent)
    assert mc.analytic.price(call, child) == pytest.approx(truth, rel=1e-9)
    assert_within_error_bar(mc.price(call, child, paths=2**17, seed=1), truth)


@each_model
def test_a_scheme_that_a_model_lacks_is_answered_with_those_it_has(name):
    has = [scheme for each, scheme in SCHEMES if each == name]
    for scheme in {"exact", "broadie-kaya", "qe", "euler", "milstein", "magic"} - set(has):
        words = f"scheme for {name} must be one of 'auto', {str(has)[1:-1]}, got '{scheme}'"
        with pytest.raises(ValueError, match=words):
            mc.price(option_on(ZOO[name]), ZOO[name], scheme=scheme)
        with pytest.raises(ValueError, match=words):
            mc.simulate(ZOO[name], [1], paths=1, scheme=scheme)


@each_scheme
def test_at_expiry_the_price_is_the_payoff(name, scheme):
    model = ZOO[name]
    today = 99 if name == "MultiGBM" else model.spot
    put = replace(option_on(model, expiry=0, kind="put"), strike=120)
    for price in mc.price, mc.reference.price:
        estimate = price(put, model, paths=10, scheme=scheme)
        assert (estimate.value, estimate.stderr) == (pytest.approx(120 - today, rel=1e-14), 0)
    if name != "MultiGBM":
        assert mc.analytic.price(put, model) == pytest.approx(120 - today, rel=1e-14)


@pytest.mark.parametrize("name", [name for name in EQUITIES if name != "MultiGBM"])
def test_a_call_struck_at_zero_is_the_asset_whatever_the_rate(name):
    model, call = replace(ZOO[name], rate=-0.03), mc.European(strike=0, expiry=1)
    assert_within_error_bar(mc.price(call, model, paths=2**14, seed=1), 100 * np.exp(-0.02))


@each_scheme
def test_the_paths_are_those_that_price_averages_on_any_number_of_threads(name, scheme):
    model, call = ZOO[name], option_on(ZOO[name])
    paths = 600 if scheme == "broadie-kaya" else 40_001
    options = {"paths": paths, "seed": 1, "scheme": scheme, "steps": 4, "sampling": "pseudo"}
    spot = mc.simulate(model, [1], threads=1, **options).spot[:, 0]
    payoffs = np.maximum((spot @ call.weights if spot.ndim == 2 else spot) - call.strike, 0)
    estimate = mc.price(call, model, reduction=(), threads=3, **options)
    assert estimate.value == pytest.approx(np.exp(-model.rate) * payoffs.mean(), rel=1e-12)


@pytest.mark.filterwarnings("ignore:too few", "ignore:.*so heavy a tail", "ignore:.*percentage")
@each_model
@settings(max_examples=40)
@given(data=st.data())
@pytest.mark.one_build
@pytest.mark.costly
def test_extreme_fields_give_finite_results_or_an_error_that_names_one(name, data):
    sizes = st.just(0) | st.floats(-14, 2).map(lambda power: 10**power)
    own = [field.name for field in fields(ZOO[name]) if field.name not in (*FIXED, *CALENDAR)]
    change = data.draw(st.dictionaries(st.sampled_from(own), sizes, max_size=4))
    if "rho" in own:
        change["rho"] = data.draw(st.floats(-1, 1))
    time = data.draw(st.sampled_from([0.125, 1, 8] if name == "Empirical" else [1e-8, 0.1, 8]))
    scheme = data.draw(st.sampled_from(list(ZOO[name]._schemes)))
    options = {"paths": 8, "seed": 1, "scheme": scheme, "steps": 1}
    try:
        model = replace(ZOO[name], **change)
        states = vars(mc.simulate(model, [time], measure="real", **options)).values()
        estimate = mc.price(option_on(model, time), model, **options)
    except ValueError as error:
        named = str(error).split()[0]
    else:
        assert all(np.isfinite(state).all() for state in states if state is not None)
        assert np.isfinite(estimate.value + estimate.stderr)
        return
    assert named in {*own, "steps", "returns"}


@each_model
def test_a_model_is_a_value(name):
    model = ZOO[name]
    copies = [pickle.loads(pickle.dumps(model)), replace(model), eval(repr(model), vars(mc))]
    assert {model, *copies} == {model}
