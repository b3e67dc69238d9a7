import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from contracts import CALLABLE, ONE, PHOENIX, QUARTERS, contract


def test_a_phoenix_remembers_its_coupons_and_needs_no_price_after_its_call():
    spots = [[90, 95, 85], [90, 70, 95], [79, 120, 120], [101, 100, 130]]
    assert PHOENIX.replay(QUARTERS[:4], spots) == [
        (0.25, 2, "coupons"), (1, 6, "coupons"), (1, 100, "called"),
    ]  # fmt: skip
    with pytest.raises(ValueError, match=r"times must include 1, on which the contract reads"):
        PHOENIX.replay(QUARTERS[:3], spots[:3])


def test_an_option_is_exercised_only_on_the_date_that_is_given():
    spots = [65] + [90] * 11
    assert CALLABLE.replay(QUARTERS, spots)[-1] == (3, 90, "redemption")
    assert CALLABLE.replay(QUARTERS, spots, exercise=0.5)[1:] == [
        (0.5, 2.5, "coupons"), (0.5, 100, "called"),
    ]  # fmt: skip
    with pytest.raises(ValueError, match="exercise must be a date with an option"):
        CALLABLE.replay(QUARTERS, spots, exercise=0.3)


def test_a_touch_is_paid_on_the_first_date_of_the_path_that_shows_it():
    touch = mc.Touch(expiry=1, above=120, monitoring="continuous", pay_at="hit")
    assert touch.replay([0.3, 0.6], [110, 125]) == [(0.6, 1, "payoff")]


def test_windows_see_the_dates_of_the_path():
    def terms(c):
        c.pay(1, c.high(0, 1) - c.low(0.5, 1), settle=1.5)
        c.pay(1, 7 * c.touched(0, 0.5, below=80) + c.touched(0, 1, above=131))

    found = contract(terms).replay([0, 0.25, 0.5, 0.75, 1], [100, 80, 95, 130, 110])
    assert sorted(found) == [(1, 7, None), (1.5, 35, None)]


def test_the_model_the_states_and_the_draws_supply_what_prices_cannot():
    def terms(c):
        c.pay(1, c.futures(1, 2) * c.bond(1, 2) / c.spot(0))
        c.pay(1, c.variance(1) * c.draw("size", 1, stats.norm()))

    given = {"model": ONE, "states": {"variance": [0.09]}, "draws": {"size": 10}}
    found = [each.amount for each in contract(terms).replay([1], [120], **given)]
    assert found == pytest.approx([1.2 * np.exp(-0.01), 0.9])
    for name in ("model", "draws"):
        with pytest.raises(ValueError, match=f"replay needs .*`{name}`"):
            contract(terms).replay(
                [0, 1],
                [100, 120],
                **{name: given[name] for name in given.keys() - {name, "states"}},
            )


def test_pandas_columns_and_single_precision_dates_are_taken():
    import pandas

    path = pandas.Series([90, 105], index=np.float32([0.1, 0.2]))
    note = mc.Autocallable(dates=[0.1, 0.2], initial=100, coupon=0.1)
    assert note.replay(path.index, path) == [(0.2, pytest.approx(1.2), "called")]


@pytest.mark.parametrize(
    ("times", "spots", "message"),
    [
        ([1, 2], [100], r"spots must have an entry for each of the 2 times, got shape \(1,\)"),
        ([2, 1], [100, 100], "times must"),
        ([1], [np.nan], "spots must"),
        ([1], [50], "payment at 1 is NaN"),
    ],
)
def test_a_bad_path_is_refused(times, spots, message):
    with pytest.raises(ValueError, match=message):
        contract(lambda c: c.pay(1, np.log(c.spot(1) - 60))).replay(times, spots)
