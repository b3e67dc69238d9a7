"""A date gives what its time by ACT/365 gives, wherever a time is taken."""

import datetime
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mcpy as mc
from cases import ZOO, early_on, products_on
from mcpy.base import Unit, fields_of

pytestmark = pytest.mark.one_build
TODAY = datetime.date(2027, 1, 4)
GBM = replace(ZOO["GBM"], today=TODAY)
PRODUCTS = products_on(GBM) | early_on(GBM)
QUICK = {"paths": 2048, "seed": 1}


def day(time):
    return TODAY + datetime.timedelta(round(365 * time))


def with_times(product, convert):
    fields = {x: y for x, each, y in fields_of(product) if each.unit is Unit.DATE}
    return replace(product, **{
        name: list(map(convert, given)) if isinstance(given, tuple) else convert(given)
        for name, given in fields.items() if isinstance(given, tuple | float)
    })  # fmt: skip


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_product_on_dates_is_the_product_on_their_times(name):
    dated = with_times(PRODUCTS[name], day)
    timed = with_times(PRODUCTS[name], lambda time: round(365 * time) / 365)
    for function in (mc.price, mc.reference.price):
        assert function(dated, GBM, **QUICK).value == function(timed, GBM, **QUICK).value
    assert mc.greeks(dated, GBM, "theta", **QUICK) == mc.greeks(timed, GBM, "theta", **QUICK)


@pytest.mark.parametrize(
    "expiry",
    [
        day(1), "2028-01-04", "2028-01-04T17:30", np.datetime64("2028-01-04"), "1Y", "12m", "365D",
        np.datetime64("2028-01-04T09", "ns"), pd.Timestamp("2028-01-04 23:00", tz="Asia/Tokyo"),
        datetime.datetime(2028, 1, 4, 12), pd.Period("2028-01-04"),
    ],
)  # fmt: skip
def test_every_kind_of_date_and_tenor_is_taken(expiry):
    assert mc.analytic.price(mc.European(strike=99, expiry=expiry), GBM) == mc.analytic.price(
        mc.European(strike=99, expiry=1), GBM
    )
    assert GBM.forward(expiry) == GBM.forward(1)


def test_functions_take_dates():
    days, times = pd.bdate_range("2027-01-05", periods=3), np.arange(1, 4) / 365
    put, bermudan = mc.European(strike=99, expiry=day(1)), PRODUCTS["Bermudan"]
    np.testing.assert_array_equal(*(mc.simulate(GBM, x, **QUICK).spot for x in (days, times)))
    first, second = (mc.risk(put, GBM, horizon=x, **QUICK).var for x in (day(0.2), 0.2))
    assert first == second
    terms = {"spot": 100, "strike": 99}
    assert mc.analytic.implied_vol(9, expiry=day(1), today=TODAY, **terms) == (
        mc.analytic.implied_vol(9, expiry=1, **terms)
    )
    dated, timed = (with_times(bermudan, x) for x in (day, lambda t: round(365 * t) / 365))
    for function in (mc.bounds, mc.cashflows, mc.timing, mc.crosscheck):
        found = [repr(function(each, GBM, **QUICK)) for each in (dated, timed)]
        assert found[0] == found[1], function
    found = [mc.solve(x, GBM, "product.strike", target=9, **QUICK) for x in (dated, timed)]
    assert found[0] == found[1]


def test_curves_and_quotes_stay_on_their_dates_as_today_moves():
    def model(today, convert):
        surface = mc.VolSurface(
            spot=100, strike=[90, 110], expiry=[[convert(0.4)], [convert(1)]], today=today,
            implied_vol=[[0.25, 0.2], [0.3, 0.27]],
            rate=mc.Curve([convert(0.4), convert(2)], [0.03, 0.04]),
        )  # fmt: skip
        return mc.LocalVol(surface=surface)

    call, later = mc.European(strike=100, expiry=day(1)), day(0.2)
    rolled = mc.scenarios(call, model(TODAY, day), {"model.today": [later]}, **QUICK).value[0]
    timed = model(None, lambda time: (day(time) - later).days / 365)
    truth = mc.scenarios(replace(call, expiry=0.8), timed, {"model.spot": [100]}, **QUICK).value[0]
    assert rolled == pytest.approx(truth, rel=1e-9)


def test_a_past_dividend_is_not_paid():
    model = replace(GBM, dividends=[(day(-0.2), 5), (day(0.2), 1)])
    assert model.forward(1) == replace(GBM, dividends=[(0.2, 1)]).forward(1)


def test_dated_terms_pickle_and_print_their_dates():
    model = replace(GBM, dividends=[(day(0.2), 1)], history={day(-1): 90})
    call = mc.European(strike=100, expiry="2028-01-04")
    assert pickle.loads(pickle.dumps((model, call))) == (model, call)
    assert "2027-03-18" in repr(model)
    assert "2028, 1, 4" in repr(call)


def test_a_market_takes_its_today_from_its_assets_which_must_agree():
    assert mc.Market(assets={"A": GBM, "B": ZOO["GBM"]}).today == TODAY
    with pytest.raises(
        ValueError, match=r"same throughout, got 2027-03-18 and 2027-01-04 for .*'A'"
    ):
        mc.Market(assets={"A": GBM}, today=day(0.2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mc.price(mc.European(strike=1, expiry=TODAY), ZOO["GBM"]), "Give `today`"),
        (lambda: mc.European(strike=1, expiry="04/01/2028"), "expiry must be .* '04/01/2028'"),
        (lambda: mc.European(strike=1, expiry=pd.NaT), "expiry must be a day of the calendar"),
        (lambda: mc.Asian(strike=1, fixings=[day(1), TODAY]), "fixings must be in rising order"),
        (
            lambda: mc.simulate(GBM, [day(-1)], paths=1),
            "times must not be before today, 2027-01-04",
        ),
        (lambda: replace(GBM, history={TODAY: [1, 2]}), "history must have 1 price on each date"),
        (lambda: replace(GBM, today="3M"), "today must be a date"),
    ],
)
def test_a_bad_date_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
