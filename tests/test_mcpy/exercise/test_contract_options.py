"""Options inside contracts, against grids. A fitted policy may fall short by the stated share.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 3,000.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lattice
import mcpy as mc
from cases import ZOO
from contracts import CALLABLE, CALLABLE_VALUE, ONE, QUARTERS, callable_note, contract
from truth import LIMIT, assert_within_error_bar

pytestmark = pytest.mark.one_build
RUN = {"paths": 2**16, "seed": 1}
MODELS = {name: ZOO[name] for name in ("GBM", "Schwartz", "OU", "Dias")} | {
    "Merton": mc.Merton(spot=100, vol=0.2, jump_rate=0.3, jump_return=-0.2, jump_vol=0.15)
}


def put(c, strike, dates, sign=1):
    for t in dates:
        c.option(t, sign * (strike - c.spot(t)), by="holder" if sign > 0 else "issuer")


def as_contract(option, sign=1):
    fixed = {"dates": option.exercise, "sign": sign}
    return mc.Contract(terms=put, params={"strike": option.strike}, fixed=fixed)


def test_the_callable_notes_are_within_five_cents_of_a_grid():
    found = mc.price(CALLABLE, ONE, **RUN)
    assert not found.exact
    assert found.value == pytest.approx(CALLABLE_VALUE, abs=0.05)
    both = mc.Contract(terms=callable_note, fixed={"holder_may_put": True})
    assert mc.price(both, ONE, paths=2**18, seed=1).value == pytest.approx(101.734, abs=0.05)
    with pytest.raises(ValueError, match="holder.*issuer"):  # noqa: RUF043
        mc.bounds(both, ONE)


def test_the_issuers_policy_gives_the_upper_bound():
    lower, upper = mc.bounds(CALLABLE, ONE, outer=256, **RUN)
    assert lower.value - LIMIT * lower.stderr < CALLABLE_VALUE < upper.value + LIMIT * upper.stderr
    assert 0 < upper.value - lower.value < 0.1


@pytest.mark.costly
@pytest.mark.parametrize(("spot", "value"), [(100, 8.668), (80, 1.103), (120, 23.815)])
def test_longstaff_and_schwartzs_american_asian_agrees_with_a_grid(spot, value):
    def terms(c):
        area = 0.25 * 100
        for k in range(1, 201):
            area = area + (c.spot((k - 1) / 100) + c.spot(k / 100)) / 200
            if k >= 25:
                c.option(k / 100, area / (0.25 + k / 100) - 100)

    found = mc.price(contract(terms), mc.GBM(spot=spot, vol=0.2, rate=0.06), **RUN)
    assert_within_error_bar(found, value, 0.001 * value + 0.002)


def random_puts(count):
    rng = np.random.default_rng(8)
    for name in (list(MODELS) * count)[:count]:
        model = replace(
            MODELS[name], vol=MODELS[name].vol * rng.uniform(0.5, 2.5), rate=rng.uniform(0, 0.1)
        )
        expiry, dates = rng.uniform(0.3, 5), rng.integers(3, 20)
        spread = np.sqrt(model._total_variance(expiry)) * (1 if name == "OU" else model.spot / 2)
        strike = model.spot + spread * rng.uniform(-0.5, 0.7)
        exercise = np.linspace(0, expiry, dates + 1)[rng.integers(2) :]
        yield mc.Bermudan(strike=strike, exercise=exercise, kind="put"), model


@pytest.mark.parametrize(("option", "model"), list(random_puts(10)))
def test_a_bermudan_put_agrees_with_a_lattice_from_either_side(option, model):
    truth = lattice.bermudan(option, model).price
    for sign in (1, -1):
        found = mc.price(as_contract(option, sign), model, **RUN)
        assert_within_error_bar(found, sign * truth, 0.002 * truth)


def test_the_holders_policy_gives_the_lower_bound_and_the_greeks():
    option = mc.Bermudan(strike=105, exercise=QUARTERS[:4], kind="put")
    truth = lattice.bermudan(option, ONE).price
    lower, upper = mc.bounds(as_contract(option), ONE, outer=256, **RUN)
    assert_within_error_bar(lower, truth, 0.001 * truth)
    assert lower.value <= upper.value < 1.005 * truth
    found = mc.greeks(as_contract(option), ONE, ["delta", "vega", "product.strike"], **RUN)
    for name, greek in mc.greeks(option, ONE, list(found), **RUN).items():
        assert_within_error_bar(found[name], greek.value, 0.01 * abs(greek.value))


def test_the_variance_is_a_regression_variable():
    option, model = mc.Bermudan(strike=100, exercise=QUARTERS[:8], kind="put"), ZOO["Heston"]
    truth = mc.price(option, model, paths=2**17, seed=2)
    found = mc.price(as_contract(option), model, **RUN)
    assert_within_error_bar(found, truth.value, 0.002 * truth.value + LIMIT * truth.stderr)


def test_the_best_of_two_assets_is_within_andersen_and_broadies_bounds():
    def terms(c):
        for k in range(1, 10):
            c.option(k / 3, c.spot(k / 3).max() - 100)

    model = mc.MultiGBM(spots=[100, 100], vols=0.2, corr=0, rate=0.05, divs=0.1)
    assert_within_error_bar(mc.price(contract(terms), model, **RUN), 13.902, 0.03)


def test_a_barrier_that_is_still_open_is_a_regression_variable():
    """Without dividends, an up-and-in call is never exercised early."""

    def terms(c):
        for t in QUARTERS[:4]:
            c.option(t, c.spot(t) - 100, when=c.touched(0, t, above=115))

    model = replace(ONE, div=0)
    barrier = mc.Barrier(strike=100, expiry=1, barrier=115, style="up-in", monitoring="continuous")
    truth = mc.analytic.price(barrier, model)
    assert_within_error_bar(mc.price(contract(terms), model, **RUN), truth, 0.002 * truth)


@pytest.mark.parametrize(("known", "value"), [(1, 10 / np.sqrt(2 * np.pi)), (2, 1)])
def test_a_decision_sees_a_draw_only_once_it_is_known(known, value):
    def terms(c):
        c.option(1, 0)
        c.pay(2, c.draw("reserves", known, stats.norm(known - 1, 10)))

    assert_within_error_bar(mc.price(contract(terms), mc.GBM(spot=1, vol=0.2), **RUN), value, 0.01)


def test_a_draw_is_known_from_the_earliest_date_that_is_given():
    def terms(c):
        c.pay(2, c.draw("x", 2, stats.norm()))
        c.option(1, 0 * c.draw("x", 1, stats.norm()))

    assert_within_error_bar(
        mc.price(contract(terms), ONE, **RUN), stats.norm.pdf(0) * np.exp(-0.06)
    )


def test_a_rare_state_that_is_known_is_acted_on():
    def terms(c):
        c.option(0.5, 0)
        c.pay(1, c.spot(1) - 1000 * c.draw("default", 0.5, stats.bernoulli(0.005)))

    assert_within_error_bar(mc.price(contract(terms), ONE, **RUN), 99.5 * np.exp(-0.01))


def test_exercise_today_leaves_no_error_and_no_gamma():
    product = as_contract(mc.Bermudan(strike=100, exercise=[0, *QUARTERS[:4]], kind="put"))
    model = mc.GBM(spot=80, vol=0.25, rate=0.06)
    found = mc.price(product, model, **RUN)
    assert (found.value, found.stderr) == pytest.approx((20, 0), abs=1e-10)
    assert_within_error_bar(
        mc.greeks(product, model, "gamma", paths=2**14, seed=1)["gamma"], 0, 1e-8
    )


def test_a_put_that_seldom_pays_needs_no_maximum():
    option = mc.Bermudan(strike=40, exercise=QUARTERS[:4], kind="put")
    model = mc.GBM(spot=100, vol=0.2)
    found = mc.price(as_contract(option), model, **RUN)
    assert found.value == pytest.approx(mc.analytic.price(option, model), rel=0.01)


def test_the_reference_decides_by_its_own_regression():
    assert mc.crosscheck(CALLABLE, ONE, paths=2**15, seed=1).ok


@pytest.mark.parametrize("kind", ["call", "put"])
def test_early_exercise_on_a_spread_reduces_to_one_factor(kind):
    """With the second asset as the numeraire, it is an option on their ratio (Margrabe, 1978)."""
    model = mc.MultiGBM(spots=[100, 45], vols=[0.3, 0.2], corr=0.4, rate=0.03, divs=[0.08, 0.05])
    ratio = mc.GBM(spot=100, vol=np.sqrt(0.13 - 0.048), rate=0.05, div=0.08)
    single = mc.Bermudan(strike=90, exercise=QUARTERS[:8], kind=kind)
    spread, truth = (
        replace(single, strike=0, weights=[1, -2]),
        lattice.bermudan(single, ratio).price,
    )
    assert_within_error_bar(mc.price(spread, model, **RUN), truth, 0.002 * truth)
    lower, upper = mc.bounds(spread, model, outer=128, **RUN)
    assert lower.value - LIMIT * lower.stderr < truth < upper.value + LIMIT * upper.stderr
    assert upper.value < 1.01 * truth
    assert mc.crosscheck(spread, model, paths=2**14, seed=1).ok


def test_an_american_basket_of_identical_assets_is_an_american_on_one():
    model = mc.MultiGBM(spots=[50, 200], vols=0.25, corr=1, rate=0.03, divs=0.01)
    single = mc.American(strike=105, expiry=1, kind="put")
    truth, basket = mc.price(single, ONE, **RUN).value, replace(single, weights=[1, 0.25])
    assert_within_error_bar(mc.price(basket, model, **RUN), truth, 0.002 * truth)
    found, alone = (
        mc.timing(*each, paths=2**14, seed=1) for each in [(basket, model), (single, ONE)]
    )
    assert float(found.probability) == pytest.approx(float(alone.probability), abs=0.03)


@pytest.mark.parametrize(
    ("fields", "message"),
    [({"weights": [1, 1], "on": "max"}, "on.*weights|weights.*on"), ({"weights": [1]}, "weights")],
)
def test_bad_weights_are_refused(fields, message):
    model = mc.MultiGBM(spots=[100, 100], vols=0.2, corr=0)
    with pytest.raises(ValueError, match=message):
        mc.price(mc.Bermudan(strike=100, exercise=[1, 2], **fields), model)
