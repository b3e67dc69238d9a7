from dataclasses import replace

import pytest

import mcpy as mc
from cases import ZOO, early_on
from lattice import bermudan
from published_exercise import TEN_DATES, best_of
from truth import LIMIT, assert_within_error_bar

MODEL, PUT, VALUE = TEN_DATES
THREE_DATES = replace(PUT, exercise=[1 / 3, 2 / 3, 1])


def assert_between(found, value, tolerance=0.0):
    lower, upper = found
    assert lower.value - LIMIT * lower.stderr - tolerance <= value
    assert value <= upper.value + LIMIT * upper.stderr + tolerance
    assert lower.value <= upper.value


def test_andersen_and_broadies_call_lies_between_close_bounds():
    model, call = best_of(2, 100)
    lower, upper = mc.bounds(call, model, seed=1)
    assert lower.value < 13.902 < upper.value < 1.003 * lower.value


@pytest.mark.parametrize("degree", [0, 1])
def test_the_upper_bound_makes_up_for_a_poor_policy(degree):
    found = mc.bounds(PUT, MODEL, basis=degree, paths=2**16, outer=1000, seed=1)
    assert found.lower.value < VALUE - 2 * LIMIT * found.lower.stderr
    assert_between(found, VALUE)
    assert found.upper.value < 1.1 * VALUE


def test_more_inner_paths_narrow_the_gap():
    few, many = (
        mc.bounds(PUT, MODEL, paths=2**14, outer=500, inner=inner, seed=1) for inner in (1, 256)
    )
    assert few.lower.value == many.lower.value
    assert few.upper.value - few.lower.value > 3 * (many.upper.value - many.lower.value)


def test_an_americans_bounds_hold_its_price_and_not_only_the_bermudans():
    put, model = mc.American(strike=100, expiry=1, kind="put"), replace(MODEL, rate=0.05)
    found = mc.bounds(put, model, paths=2**18, outer=64, seed=1)
    assert found.lower.value < 6.09037 < found.upper.value < 1.01 * found.lower.value


def test_bounds_hold_across_dividends():
    model = replace(MODEL, dividends=[(0.25, 4), (2 / 3, 6)])
    for option in THREE_DATES, replace(THREE_DATES, kind="call", strike=95):
        value = bermudan(option, model).price
        assert_between(mc.bounds(option, model, paths=2**14, outer=500, seed=1), value, 0.002)
        assert_between(mc.bounds(option, model, "tree", paths=200, branches=20, seed=1), value)


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.costly
def test_under_every_model_the_bounds_are_close_and_the_tree_agrees(name):
    model = ZOO[name]
    product = replace(early_on(model)["Bermudan"], exercise=[0.25, 0.5, 1])
    options = {"seed": 1, "steps": 8} if name == "HullWhiteSV" else {"seed": 1}
    lower, upper = mc.bounds(product, model, paths=2**14, outer=256, inner=64, **options)
    assert lower.value <= upper.value < 1.02 * lower.value
    tree = mc.bounds(product, model, "tree", paths=128, branches=12, **options)
    assert_between(tree, lower.value, 0.02 * lower.value)


def test_the_trees_estimators_are_low_and_high_and_close_in():
    value = bermudan(THREE_DATES, MODEL).price
    few = mc.bounds(THREE_DATES, MODEL, "tree", paths=20_000, branches=3, seed=1)
    many = mc.bounds(THREE_DATES, MODEL, "tree", paths=200, branches=30, seed=1)
    assert few.lower.interval(0.9999)[1] < value < few.upper.interval(0.9999)[0]
    assert_between(many, value)
    assert many.upper.value - many.lower.value < (few.upper.value - few.lower.value) / 5


def test_with_nothing_to_decide_both_bounds_are_the_europeans_price():
    lower, upper = mc.bounds(mc.American(strike=100, expiry=1), MODEL, paths=2**12, seed=1)
    assert lower == upper
    assert_within_error_bar(lower, mc.analytic.price(mc.European(strike=100, expiry=1), MODEL))


@pytest.mark.parametrize(
    "options", [{"outer": 300, "paths": 2**12}, {"method": "tree", "paths": 300, "branches": 10}]
)
def test_threads_change_no_bit(options):
    one, three = (mc.bounds(THREE_DATES, MODEL, seed=1, threads=n, **options) for n in (1, 3))
    assert one == three


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "tree", "branches": 50, "paths": 100}, r"got 1.0e\+19: 100 trees with 50 br"),
        ({"method": "tree", "branches": 1}, "branches must be"),
        ({"method": "tree", "basis": 3}, "basis must be left out for method='tree', got 3"),
        ({"branches": 5}, "branches must be left out for method='dual', got 5"),
        ({"method": "mesh"}, "method must be"),
        ({"outer": 10**8, "inner": 10**6}, "outer must be a count that takes under about an hour"),
        ({"inner": 0}, "inner must be"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        mc.bounds(PUT, MODEL, **options)
