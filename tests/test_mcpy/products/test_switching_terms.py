"""The terms of a `Switching` and of a `Swing`, and the errors for bad ones."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from decisions import FIELD, GAS, MONTHS, OIL, POWER_AND_GAS, SHARE, STORE, monthly_puts
from mcpy.parallel import machine
from mcpy.tracing import moves as tracing
from truth import assert_within_error_bar

DAYS = np.arange(365) / 365


def price(moves, dates=MONTHS, start=0, model=GAS, paths=2**10):
    return mc.price(mc.Switching(dates=dates, start=start, moves=moves), model, paths=paths, seed=1)


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda c, t, s: None, r"must return a dict .* got None on the date 0.083+ in the state 0"),
        (lambda c, t, s: {0: "a"}, "from 0 to 0 on the date 0.083+ is wrong: expected a number"),
        (lambda c, t, s: {0: np.nan}, "must be a number or -inf, got nan"),
        (lambda c, t, s: {0: np.inf}, "must be a number or -inf, got inf"),
        (lambda c, t, s: {0: -np.inf if t == 1 else 0}, "must leave some way from 0 to the end"),
        (lambda c, t, s: {0: c.spot(t + 1)}, "uses the spot at 1.083+, which is not yet known"),
        (lambda c, t, s: {c.spot(t): 1}, r"terms.py, line \d+: .* A state must be a plain value"),
        (lambda c, t, s: {0: 1} if c.spot(t) > 1 else {}, "Python's if"),
        (lambda c, t, s: c.pay(t, 1), "cannot call c.pay"),
        (lambda c, t, s: c.report("a", 1), "cannot call c.report"),
        (lambda c, t, s: {0: {1: 0}}[s], r"KeyError: 1 \(on the date 0.16+7, in the state 1\)"),
        (lambda c, t, s: {0: 0, 1: np.log(c.spot(t) - 3)}, "to 1 on the date 1 is NaN or infinite"),
        (lambda c, t, s: {0: np.where(c.spot(t) > 3, 1, -np.inf)}, "every move from 0 on the date"),
        (lambda c, t, s: {0: np.random.default_rng().random()}, "must do the same on every call"),
        (lambda c, t, s: {2 * s: 0, 2 * s + 1: 0, -s - 1: 0}, "5,000 states .* never close"),
    ],
)  # fmt: skip
def test_bad_moves_are_named(moves, message):
    with pytest.raises(ValueError, match=message):
        price(moves)


def test_a_fault_that_the_fit_never_meets_is_still_named():
    def moves(c, t, state):
        return {0: 0, 1: np.sqrt(c.spot(t) - 6) - 99, 2: 1} if state == 0 else {}

    with pytest.raises(ValueError, match=r"line \d+: the payment at 1 is NaN or infinite"):
        price(moves, [1], model=replace(SHARE, vol=0.36), paths=2**21)


def test_too_many_moves_are_refused_on_the_first_date_that_has_them():
    with pytest.raises(ValueError, match=r"at most 54,794 moves on each of 365 dates, .* 0.00273"):
        price(lambda c, t, s: dict.fromkeys(range(300), 0), DAYS)


def test_too_many_operations_are_refused(monkeypatch):
    monkeypatch.setattr(tracing, "MOST_OPERATIONS", 100)
    with pytest.raises(ValueError, match="limit of 100 operations"):
        price(lambda c, t, s: {s: 0, s + 1: np.exp(s * c.spot(t))})


def test_a_fit_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1e6)
    with pytest.raises(ValueError, match=r"up to 21 on each of 53 dates: the fit would need .* GB"):
        mc.price(STORE, GAS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moves": 3}, r"moves must be a function of \(c, t, state\), got 3"),
        ({"moves": lambda c, t: {}}, "moves must take c, t, state, and then the params"),
        ({"start": []}, "start must be a state that can be a key"),
        ({"dates": [2, 1]}, "dates must be in rising order"),
        ({"params": {"capex": "a"}}, "Pass anything else in `fixed`"),
    ],
)
def test_bad_terms_are_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        replace(FIELD, **changes)


@pytest.mark.parametrize(
    ("rights", "least", "message"),
    [
        (13, 13, "min_rights must be at most the number of exercise dates, 12, got 13"),
        (2, 3, "min_rights must be at most rights, 2, got 3"),
        (2.5, 0, "rights must be a whole number"),
        (-1, 0, "rights must be at least 0"),
    ],
)
def test_a_swing_that_cannot_be_met_is_refused(rights, least, message):
    with pytest.raises(ValueError, match=message):
        monthly_puts(rights, min_rights=least)


def test_a_huge_swing_is_refused_at_once():
    with pytest.raises(ValueError, match="rights must be at most 499 with 20,000 exercise dates"):
        mc.Swing(strike=1, exercise=np.arange(20_000) / 8760, rights=9000)


def test_spare_rights_and_repeated_dates_add_nothing():
    options = {"paths": 2**10, "seed": 1}
    once = mc.Swing(strike=30, exercise=[0.3, 1], rights=2)
    again = mc.Swing(strike=30, exercise=[0.3, 0.1 + 0.2, 0.3, 1], rights=99)
    assert mc.price(again, SHARE, **options) == mc.price(once, SHARE, **options)
    assert str(mc.price(replace(once, rights=0), SHARE, **options)) == "0 ± 0"


def test_a_whole_date_can_be_an_index():
    volumes = [1, 2, 3]
    value = volumes @ (GAS.forward([0, 1, 2]) * np.exp(-0.04 * np.arange(3)))
    assert_within_error_bar(price(lambda c, t, s: {s: volumes[t] * c.spot(t)}, range(3)), value)


def test_an_ended_contract_stays_ended():
    assert price(lambda c, t, s: {} if t == 2 else {s: 1}, [0, 2, 3]).value == pytest.approx(1)


def test_a_closed_move_states_an_obligation():
    def moves(c, t, used):
        offers = {used: 0, used + 1: 30 - c.spot(t)} if used < 6 else {used: 0}
        return {x: cash if t < 1 or x >= 4 else -np.inf for x, cash in offers.items()}

    assert_within_error_bar(price(moves, model=SHARE, paths=2**15), 3.500, 0.005)


def test_an_asset_that_is_read_only_today_is_kept():
    found = price(lambda c, t, s: {0: c.spot(t, "gas") * c.spot(0, "power")}, [1], 0, POWER_AND_GAS)
    assert_within_error_bar(found, 30 * POWER_AND_GAS.assets["gas"].forward(1) * np.exp(-0.03))


def test_a_changed_variable_is_traced_again():
    cash = [1]
    product = mc.Switching(dates=[0], start=0, moves=lambda c, t, s: {0: cash[0]})
    first, cash[0] = mc.price(product, GAS).value, 2
    assert (first, mc.price(product, GAS).value) == pytest.approx((1, 2))


def test_terms_pickle_without_their_traces():
    for product in FIELD, STORE, replace(monthly_puts(2), strike=60):
        mc.price(product, GAS if product is STORE else OIL, paths=2**12, seed=1)
        assert pickle.loads(pickle.dumps(product)) == product
    assert replace(FIELD, start="open") != FIELD


def test_likely_slips_are_warned_of():
    with pytest.warns(RuntimeWarning, match="start at 2027. Are they calendar years"):
        price(lambda c, t, s: {s: 1}, range(2027, 2030))
    with pytest.warns(RuntimeWarning, match="differ only by rounding"):
        price(lambda c, t, s: {s + 0.1: 1, s + 0.3: 1})


def test_a_field_with_no_greek_and_a_target_out_of_reach_are_explained():
    with pytest.raises(ValueError, match=r"'product.rights' has no derivative. Try mcpy.scenarios"):
        mc.greeks(monthly_puts(2), SHARE, "product.rights")
    with pytest.raises(ValueError, match=r"'model.futures' is not set"):
        mc.greeks(STORE, GAS, "model.futures.values")
    with pytest.raises(ValueError, match="target must be a price that"):
        mc.solve(
            mc.Swing(strike=3, exercise=MONTHS, rights=2),
            GAS,
            "product.strike",
            target=0,
            paths=2**10,
            seed=1,
        )
