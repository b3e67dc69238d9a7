"""A duration, or a date in place of a number, is never taken for the count that NumPy keeps."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest

import mccore
import mcpy as mc
from cases import ZOO, early_on, products_on

pytestmark = pytest.mark.one_build
GBM, CALL = ZOO["GBM"], mc.European(strike=100, expiry=1)


class Quantity(np.ndarray):
    """An array with a unit, as Astropy and Pint make them."""

    unit = "month"


SCALARS = [
    *(np.timedelta64(3, unit) for unit in ("Y", "M", "W", "D", "h", "s", "ns")),
    *(np.array(np.timedelta64(3, "M")), datetime.timedelta(90), pd.Timedelta(3)),
]
DATES = [
    np.datetime64(3, "ns"), np.array(np.datetime64(3, "ns")), datetime.date(2030, 1, 1),
    pd.Timestamp(3),
]  # fmt: skip
MONTHS = np.array([1, 2, 3], "timedelta64[M]")
WITH_UNITS = [
    *SCALARS,
    *([0.5, each] for each in SCALARS),
    *(MONTHS, [MONTHS, np.ones(3)], np.array(list(MONTHS), object), np.ones(3).view(Quantity)),
    *(pd.to_timedelta([1, 2, 3]), pd.Series(pd.to_timedelta([1, 2, 3])), [(MONTHS[0], 2.0)]),
]
TERMS = [*ZOO.values(), *products_on(GBM).values(), *early_on(GBM).values(), mc.Curve([1], [0.1])]
OPTION = {"spot": 100, "strike": 100, "expiry": 1}
CALLS = {
    "times": lambda given: mc.simulate(GBM, given, paths=4),
    "horizon": lambda given: mc.risk(CALL, GBM, horizon=given),
    "period": lambda given: mc.fit(mc.GBM, [1, 2, 3], period=given),
    "paths": lambda given: mc.price(CALL, GBM, paths=given),
    "expiry": lambda given: mc.analytic.implied_vol(8, **OPTION | {"expiry": given}, errors="nan"),
    "price": lambda given: mc.analytic.implied_vol(given, **OPTION),
    "strike": lambda given: mc.calibrate(mc.Heston, **OPTION | {"strike": given}, implied_vol=0.2),
    "z": lambda given: mccore.bessel_i(1, given),
}


@pytest.mark.parametrize("terms", TERMS, ids=lambda terms: type(terms).__name__)
def test_no_field_drops_a_unit(terms):
    for field in dataclasses.fields(terms):
        for given in WITH_UNITS:
            with pytest.raises((TypeError, ValueError), match=f"^(each key of )?{field.name} must"):
                dataclasses.replace(terms, **{field.name: given})


@pytest.mark.parametrize("name", CALLS)
def test_no_argument_drops_a_unit(name):
    for given in WITH_UNITS:
        with pytest.raises(TypeError, match=f"^{name} must .* such as '3M' or '90D'"):
            CALLS[name](given)


@pytest.mark.parametrize("name", CALLS)
def test_a_date_is_no_number_and_no_time_until_today_is_known(name):
    for given in DATES:
        with pytest.raises((TypeError, ValueError), match=f"^{name} (must|is the date .* `today`)"):
            CALLS[name](given)
        with pytest.raises(TypeError, match=r"^strike must"):
            mc.European(strike=given, expiry=1)


def test_the_error_says_how_to_write_three_months():
    with pytest.raises(TypeError, match=r"expiry must be a number, got .*3,'M'.* in years"):
        mc.European(strike=100, expiry=np.timedelta64(3, "M"))
