import copy
import pickle
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcpy as mc
from cases import ZOO
from mcpy.analytic import binomial, binomial_paths
from published_exercise import AMERICANS, TEN_DATES
from truth import black_scholes

# McDonald's example, in which the asset is expected to earn 15%
MODEL = mc.GBM(spot=41, vol=0.3, rate=0.08, premium=0.07)
CALL, PUT = mc.European(strike=40, expiry=1), mc.American(strike=40, expiry=1, kind="put")


@pytest.mark.parametrize(("measure", "probability"), [("risk-neutral", 0.4568), ("real", 0.5246)])
def test_mcdonalds_three_steps_give_one_price_both_ways(measure, probability):
    paths = binomial_paths(CALL, MODEL, 3, measure=measure)
    assert round(binomial(CALL, MODEL, 3, measure=measure), 3) == 7.074
    assert round(sum(path.value for path in paths), 3) == 7.074
    assert round(paths[0].probability ** (1 / 3), 4) == probability
    assert (len({round(path.rate, 9) for path in paths}) > 1) == (measure == "real")


@pytest.mark.parametrize(
    ("moves", "printed"),
    [
        ("uuu", "35.7% 32.3% 26.9% 31.64% 0.1444 34.678 3.649"),
        ("uud", "35.7% 32.3% 26.9% 31.64% 0.1308 12.814 1.222"),
        ("udu", "35.7% 32.3% 49.5% 39.18% 0.1308 12.814 1.133"),
        ("duu", "35.7% 49.5% 49.5% 44.91% 0.1308 12.814 1.070"),
    ],
)
def test_each_row_of_mcdonalds_table_1(moves, printed):
    (path,) = (each for each in binomial_paths(CALL, MODEL, 3) if each.moves == moves)
    row = *path.node_rates, path.rate, path.probability, path.payoff, path.value
    assert "{:.1%} {:.1%} {:.1%} {:.2%} {:.4f} {:.3f} {:.3f}".format(*row) == printed


def test_a_path_is_a_tuple_of_five_that_keeps_its_node_rates():
    path = binomial_paths(CALL, MODEL, 3)[0]
    moves, probability, rate, payoff, value = path
    assert path == mc.analytic.BinomialPath(moves, probability, rate, payoff, value)
    assert list(path._asdict()) == ["moves", "probability", "rate", "payoff", "value"]
    assert repr(path).startswith("BinomialPath(moves='uuu', ")
    for same in pickle.loads(pickle.dumps(path)), copy.deepcopy(path):
        assert (same, same.node_rates) == (path, path.node_rates)


def test_risk_neutral_nodes_have_the_forward_rates_until_exercise():
    model = replace(MODEL, rate=mc.Curve([0.5, 1], [0.06, 0.08]))
    paths = binomial_paths(replace(PUT, strike=45), model, 4, measure="risk-neutral")
    assert min(len(path.moves) for path in paths) < 4
    for path in paths:
        assert path.node_rates == pytest.approx([0.06, 0.06, 0.1, 0.1][: len(path.moves)])


@given(
    steps=st.integers(1, 8),
    premium=st.floats(-0.1, 0.1),
    div=st.floats(0, 0.1),
    strike=st.floats(20, 60),
    product=st.sampled_from([CALL, PUT]),
)
def test_true_probabilities_and_each_paths_rate_always_give_that_price(
    steps, premium, div, strike, product
):
    model, product = replace(MODEL, premium=premium, div=div), replace(product, strike=strike)
    paths = binomial_paths(product, model, steps)
    assert sum(path.probability for path in paths) == pytest.approx(1)
    assert sum(path.value for path in paths) == pytest.approx(binomial(product, model, steps))


def test_many_steps_reach_the_known_prices():
    assert binomial(CALL, MODEL, 4000) == pytest.approx(black_scholes(41, 40, 1, 0.09, 0.08), 1e-4)
    model, put, value = TEN_DATES
    assert binomial(put, model, 4000) == pytest.approx(value, 1e-4)
    sale = mc.Exercisable(exercise=put.exercise, payoff=lambda _, spot: 110 - spot)
    assert binomial(sale, model, 100) == binomial(put, model, 100)


@pytest.mark.parametrize(("model", "put", "value", "tolerance"), AMERICANS[:18:2])
def test_american_puts_agree_with_finite_differences(model, put, value, tolerance):
    assert binomial(put, model, 2000) == pytest.approx(value, abs=5 * tolerance + 1e-4)


def test_with_no_volatility_the_price_is_the_best_exercise_value():
    assert binomial(replace(PUT, strike=50), replace(MODEL, vol=0), 5, measure="real") == 9
    assert binomial(replace(CALL, expiry=0), MODEL, 5) == 1


@pytest.mark.parametrize(
    ("product", "model", "steps", "words"),
    [
        (mc.Digital(strike=1, expiry=1), MODEL, 3, "product must be a European, an American"),
        (CALL, ZOO["Heston"], 3, "model must be a GBM for a tree, got Heston"),
        (CALL, replace(MODEL, dividends=[(0.5, 1)]), 3, "dividends must come after the expiry"),
        (CALL, replace(MODEL, vol=mc.Curve([1], [0.2])), 3, "vol must be a number"),
        (TEN_DATES[1], MODEL, 25, "steps must put a step on each date of exercise, got 25"),
        (CALL, MODEL, 0, "steps must be"),
        (CALL, replace(MODEL, premium=0.9), 3, "steps must be over 9 for a premium of 0.9"),
    ],
)
def test_what_no_tree_can_price_is_refused(product, model, steps, words):
    with pytest.raises(ValueError, match=words):
        binomial(product, model, steps, measure="real")


def test_the_default_steps_meet_every_date():
    put = mc.Bermudan(strike=40, exercise=[month / 12 for month in range(1, 13)], kind="put")
    assert binomial(put, MODEL) == binomial(put, MODEL, 1008)
    with pytest.raises(ValueError, match="Use a multiple of 12"):
        binomial(put, MODEL, 1000)
