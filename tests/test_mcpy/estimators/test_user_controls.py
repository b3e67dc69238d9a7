"""The user's own control variates. Each statistical check allows truth.LIMIT standard errors."""

import copy
import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from cases import SV1, SV2, ZOO, products_on
from mcpy.products.capabilities import is_continuous
from truth import FALSE_ALARM, assert_within_error_bar, black_scholes

# McDonald's figure 3. The Asian's price is from an independent calculation, to 0.0005.
STOCK, CALL = mc.GBM(spot=40, vol=0.3, rate=0.08), mc.European(strike=40, expiry=1)
TERMS = {"strike": 40, "fixings": np.arange(1, 13) / 12}
ASIAN, GEOMETRIC, TRUE = mc.Asian(**TERMS), mc.Asian(**TERMS, average="geometric"), 3.679


def price(product=ASIAN, model=STOCK, **options):
    return mc.price(product, model, **{"paths": 2**14, "seed": 1, **options})


def test_the_geometric_asian_cuts_mcdonalds_error_and_the_intervals_cover():
    runs = [price(paths=200, sampling="pseudo", controls=[GEOMETRIC], seed=s) for s in range(200)]
    assert np.std([each.value for each in runs]) < 0.021  # 0.016, and five of its errors
    assert np.mean([each.stderr for each in runs]) < 0.042
    misses = sum(not low < TRUE < high for low, high in (each.interval() for each in runs))
    assert stats.binomtest(misses, 200, 0.05, "greater").pvalue > FALSE_ALARM


def test_the_coefficients_are_those_of_least_squares_in_todays_money():
    """The digital is paid before the Asian and the call after it, and the digital pays 10."""
    digital = mc.Digital(strike=40, expiry=0.5, cash=10)
    controls = [digital, mc.European(strike=40, expiry=2)]
    found = price(paths=2**18, sampling="pseudo", controls=controls)
    times = np.append(TERMS["fixings"], 2)
    shocks = np.random.default_rng(1).normal(size=(2**18, 13)) * np.diff(times, prepend=0) ** 0.5
    spots = 40 * np.exp(0.035 * times + 0.3 * shocks.cumsum(axis=1))
    asian = np.exp(-0.08) * np.maximum(spots[:, :12].mean(axis=1) - 40, 0)
    theirs = np.exp(-0.04) * 10 * (spots[:, 5] > 40), np.exp(-0.16) * (spots[:, 12] - 40).clip(0)
    slopes = np.linalg.lstsq(np.column_stack([*theirs, np.ones(2**18)]), asian, rcond=None)[0]
    # The run fits 1,024 batches, so their errors are about 0.025 and 0.009.
    assert np.all(abs(found.coefficients - slopes[:2]) < [0.12, 0.04])
    assert_within_error_bar(found, TRUE, 0.0005)


def test_the_value_is_the_plain_one_plus_each_coefficient_times_its_miss():
    options = {"replicates": 1, "reduction": ()}
    asian, geometric = price([ASIAN, GEOMETRIC], **options)
    found = price(controls=[GEOMETRIC], **options)
    miss = mc.analytic.price(GEOMETRIC, STOCK) - geometric.value
    assert found.value == pytest.approx(asian.value + found.coefficients[0] * miss, rel=1e-12)


def test_a_product_with_no_formula_takes_its_known_price():
    mean = mc.Custom(dates=TERMS["fixings"], payoff=lambda paths: paths.spot.mean(axis=1))
    known = 40 * np.exp(0.08 * (TERMS["fixings"] - 1)).mean()
    found, plain = (
        price(sampling="pseudo", reduction=(), controls=each) for each in ([(mean, known)], [])
    )
    assert_within_error_bar(found, TRUE, 0.0005)
    assert found.stderr < 0.5 * plain.stderr
    assert plain.coefficients == ()
    assert found == price(sampling="pseudo", reduction=(), controls=(mean, known))


def test_the_error_of_an_estimated_price_is_counted():
    known = price(GEOMETRIC, sampling="pseudo", reduction=(), paths=2**16, seed=2)
    found = price(sampling="pseudo", controls=[(GEOMETRIC, known)])
    assert found.stderr > found.coefficients[0] * known.stderr > known.stderr
    assert_within_error_bar(found, TRUE, 0.0005)


@pytest.mark.parametrize("sampling", ["pseudo", "antithetic", "stratified", "lhs", "sobol"])
def test_collinear_constant_and_unpaid_controls_do_no_harm(sampling):
    put, forward = dataclasses.replace(CALL, kind="put"), dataclasses.replace(CALL, strike=0)
    idle = [mc.European(strike=30, expiry=0), mc.European(strike=1e4, expiry=1)]
    idle.append(mc.Digital(strike=40, expiry=1, cash=0))
    found = price(sampling=sampling, controls=[*idle, GEOMETRIC, GEOMETRIC, CALL, put, forward])
    assert_within_error_bar(found, TRUE, 0.0005)
    assert found.coefficients[:3] == (0, 0, 0)
    assert sum(found.coefficients[3:5]) == pytest.approx(1, abs=0.15)
    assert "3 of 8 given controls left out" in found.method


def test_more_controls_than_the_replicates_can_fit_are_all_used():
    calls = [mc.European(strike=40, expiry=expiry) for expiry in TERMS["fixings"]]
    found = price(controls=calls)
    assert all(found.coefficients)
    assert_within_error_bar(found, TRUE, 0.0005)


def test_each_product_of_a_list_has_its_own_coefficients():
    expired = mc.European(strike=30, expiry=0)
    asian, call, today = price(
        [ASIAN, CALL, expired], sampling="pseudo", controls=[GEOMETRIC, CALL]
    )
    assert asian.coefficients == pytest.approx((1, 0), abs=0.1)
    assert call.coefficients == pytest.approx((0, 1), abs=1e-9)
    assert call.value == pytest.approx(black_scholes(40, 40, 1, 0.09, 0.08), rel=1e-11)
    assert (today.value, today.coefficients) == (10, (0, 0))
    assert price([], controls=[CALL]) == []


@pytest.mark.parametrize("name", [name for name in ZOO if name != "HullWhiteSV"])
@pytest.mark.costly
def test_every_product_is_a_control_that_moves_no_price(name):
    model = ZOO[name]
    product, *others = (each for each in products_on(model).values() if not is_continuous(each))
    plain, *known = price([product, *others], model, paths=2**16, seed=2)
    found = price(product, model, sampling="pseudo", controls=zip(others, known, strict=True))
    assert any(found.coefficients)
    assert_within_error_bar(found, plain.value, 4.5 * plain.stderr)


@pytest.mark.parametrize("reduction", ["auto", ()])
def test_the_european_is_a_control_for_the_bermudan(reduction):
    """Longstaff and Schwartz's (2001) first put, whose finite-difference price is 4.478."""
    model, terms = mc.GBM(spot=36, vol=0.2, rate=0.06), {"strike": 40, "kind": "put"}
    put = mc.Bermudan(**terms, exercise=np.arange(1, 51) / 50)
    controls = [mc.European(**terms, expiry=1), mc.European(**terms, expiry=1.337)]
    found = price(put, model, sampling="pseudo", reduction=reduction, controls=controls)
    assert_within_error_bar(found, 4.478, 0.003 * 4.478)
    assert all(found.coefficients)


def test_a_control_decides_with_the_product_whether_to_condition():
    model, call, true = SV1
    near, average = mc.European(strike=105, expiry=1), mc.Asian(**TERMS, average="geometric")
    for control, conditional in (near, True), (average, False):
        found = price(call, model, controls=[control])
        assert ("conditional" in found.method) == conditional
        assert_within_error_bar(found, true)


def test_a_heavy_tailed_call_is_a_control_through_its_put():
    model, call = mc.GBM(spot=40, vol=1.5), mc.European(strike=40, expiry=4)
    found = price(call, model, controls=[dataclasses.replace(call, strike=45)])
    assert found.coefficients[0] > 0.5
    assert_within_error_bar(found, black_scholes(40, 40, 4, 9))


def test_importance_sampling_keeps_only_the_controls_that_it_samples_well():
    far = mc.European(strike=150, expiry=1)
    found = price(far, controls=[dataclasses.replace(far, strike=145), CALL])
    assert ("importance" in found.method, *map(bool, found.coefficients)) == (True, True, False)
    assert_within_error_bar(found, black_scholes(40, 150, 1, 0.09, 0.08))


@pytest.mark.parametrize("options", [{}, {"sampling": "pseudo"}, {"replicates": 1}])
def test_a_wrong_price_is_left_out_with_a_warning(options):
    with pytest.warns(
        RuntimeWarning, match=r"controls\[0\] was left out: its price is given as 3,"
    ):
        found = price(controls=[(GEOMETRIC, 3)], **options)
    assert found.coefficients == (0,)
    assert_within_error_bar(found, TRUE, 0.0005)


def test_a_formula_is_not_used_for_a_scheme_that_it_does_not_describe():
    (model, call, _), options = SV2, {"scheme": "euler", "steps": 10, "reduction": ()}
    control = mc.European(strike=110, expiry=5)
    with pytest.warns(RuntimeWarning, match="the euler scheme simulates it with a bias"):
        found = price(call, model, controls=[control], **options)
    assert (found.value, found.coefficients) == (price(call, model, **options).value, (0,))


def test_a_control_that_is_simulated_with_a_bias_makes_the_result_inexact():
    model, call, _ = SV1
    barrier = mc.Barrier(
        strike=100, expiry=1, barrier=90, style="down-out", monitoring="continuous"
    )
    known = price(barrier, model, paths=2**12, seed=2).value
    assert not price(call, model, paths=2**10, sampling="pseudo", controls=[(barrier, known)]).exact


def test_the_coefficients_survive_executors_tolerances_and_copies():
    found = price(controls=[GEOMETRIC], paths=None, tol=2e-4)
    with ThreadPoolExecutor(2) as pool:
        again = price(controls=[GEOMETRIC], paths=found.paths, executor=pool)
    copies = pickle.loads(pickle.dumps(found)), copy.copy(found), dataclasses.replace(found)
    assert found.stderr <= 2e-4
    assert all((x, x.coefficients) == (found, found.coefficients) for x in (again, *copies))


@pytest.mark.parametrize(
    ("controls", "error", "words"),
    [
        ([CALL, ASIAN], ValueError, r"controls\[1\] must be a \(product, price\) pair"),
        ([(ASIAN, np.nan)], ValueError, r"the price in controls\[0\] must be a finite number"),
        ([(ASIAN, "3")], TypeError, r"the price in controls\[0\] must be a number"),
        ([(3.0, ASIAN)], TypeError, r"controls\[0\] must be an instance of one of European"),
        ([mc.American(strike=40, expiry=1)], ValueError, "must have no early exercise"),
        ([mc.Rainbow(strike=40, expiry=1, on="max")], ValueError, "MultiGBM"),
        ("geometric", TypeError, "controls must be a list of products"),
        (True, TypeError, "controls must be a list of products"),
        ({ASIAN: 3.679}, TypeError, "controls must be a list of products"),
    ],
)
def test_a_bad_control_is_named(controls, error, words):
    with pytest.raises(error, match=words):
        price(controls=controls)


def test_a_control_with_a_close_strike_leaves_a_step_that_the_error_still_shows():
    """Unless the points are randomly shifted, one run in twenty is over eight errors out."""
    model = mc.GBM(spot=100, vol=0.2, rate=0.03)
    call, control = (mc.European(strike=strike, expiry=1) for strike in (100, 101))
    value = black_scholes(100, 100, 1, 0.04, 0.03)
    found = [price(call, model, paths=200, seed=seed, controls=control) for seed in range(200)]
    assert max(abs(each.value - value) / each.stderr for each in found) < 8
