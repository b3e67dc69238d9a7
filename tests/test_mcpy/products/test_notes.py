"""The built-in notes, against grids, formulas and payments that are worked out by hand.

Each comparison is at 4.5 standard errors, and together they give about one false alarm in 5,000.
"""

from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import ZOO
from contracts import CALLABLE_VALUE, ONE, PHOENIX_VALUE, QUARTERS, THREE
from truth import assert_within_error_bar, black_scholes

RUN = {"paths": 2**16, "seed": 1}
NOTE = mc.Autocallable(dates=[1, 2, 3], initial=50, coupon=0.05, knock_in=0.6, notional=100)


def test_the_phoenix_is_built_in():
    terms = {"coupon": 0.02, "coupon_level": 0.8, "memory": True, "knock_in": 0.6}
    note = mc.Autocallable(dates=QUARTERS, initial=[100] * 3, notional=100, **terms)
    assert_within_error_bar(mc.price(note, THREE, **RUN), PHOENIX_VALUE, 0.002)
    fair = mc.solve(note, THREE, "product.coupon", target=100, **RUN)
    assert_within_error_bar(fair, 0.03708, 1e-5)


def test_the_callable_note_is_built_in():
    note = mc.Autocallable(
        dates=QUARTERS, initial=100, coupon=0.025, coupon_level=0, call_level=None, knock_in=0.7,
        monitoring=QUARTERS, issuer_call=True, notional=100,
    )  # fmt: skip
    assert mc.price(note, ONE, **RUN).value == pytest.approx(CALLABLE_VALUE, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "spots", "payments"),
    [
        ({}, [45, 50, 10], [(2, 110)]),
        ({}, [45, 20, 30], [(3, 100)]),
        ({}, [45, 45, 29], [(3, 58)]),
        ({"monitoring": [1, 2, 3]}, [45, 20, 40], [(3, 80)]),
        ({"monitoring": [1, 2, 3], "knock_in": [0.6, 0.3, 0.6]}, [45, 20, 40], [(3, 100)]),
        ({"call_level": [1, 0.9, 0.8]}, [49, 44, 40], [(3, 115)]),
        ({"call_level": [None, np.inf, 1]}, [60, 60, 60], [(3, 115)]),
        ({"coupon": [0.01, 0.02, 0.04]}, [45, 45, 60], [(3, 107)]),
        ({"coupon_level": 0.8}, [39, 40, 55], [(2, 5), (3, 5), (3, 100)]),
        ({"coupon_level": 0.8, "memory": True}, [39, 40, 39], [(2, 10), (3, 100)]),
        ({"initial": [50, 10]}, [[60, 9], [49, 12], [70, 5]], [(3, 50)]),
    ],
)
def test_an_autocallable_pays_what_its_terms_say(changes, spots, payments):
    found = [each[:2] for each in replace(NOTE, **changes).replay([1, 2, 3], spots)]
    assert np.array(found) == pytest.approx(np.array(payments))


def test_a_continuous_knock_in_is_a_short_down_and_in_put():
    note = replace(NOTE, initial=100, call_level=None, monitoring="continuous")
    terms = {"kind": "put", "barrier": 60, "style": "down-in", "monitoring": "continuous"}
    put = mc.analytic.price(mc.Barrier(strike=100, expiry=3, **terms), ONE)
    found = mc.price(note, ONE, **RUN)
    assert found.exact
    assert_within_error_bar(found, 100 * np.exp(-0.09) - put)


def test_wilmotts_cliquet_agrees_with_a_convolution():
    cliquet = mc.Cliquet(dates=range(1, 6), local_floor=0, local_cap=0.08, global_floor=0.16)
    found = mc.price(cliquet, replace(ONE, div=0), **RUN)
    assert found.stderr < 1e-4
    assert_within_error_bar(found, 0.172912, 1e-6)


@pytest.mark.parametrize("dates", [[0.5, 1, 2], [0, 0.5, 1, 2]])
def test_a_floored_cliquet_is_a_strip_of_calls(dates):
    calls = [black_scholes(1, 1.02, t, 0.0625 * t, 0.02) * np.exp(0.02 * t) for t in (0.5, 0.5, 1)]
    found = mc.price(mc.Cliquet(dates=dates, local_floor=0.02, notional=10), ONE, **RUN)
    assert_within_error_bar(found, 10 * np.exp(-0.06) * (sum(calls) + 0.06))


def test_a_cliquet_survives_ruin():
    model = mc.Merton(spot=100, vol=0.2, jump_rate=0.5, jump_return=-1, jump_vol=0)
    assert_within_error_bar(mc.price(mc.Cliquet(dates=[1, 2]), model, **RUN), 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(NOTE, call_level=[1, 0.9]), "call_level must be .* 3 dates, got 2"),
        (lambda: replace(NOTE, knock_in=None, monitoring=[1]), "monitoring must be left out"),
        (lambda: replace(NOTE, monitoring=[4]), "monitoring must"),
        (lambda: replace(NOTE, initial=0), "initial must be"),
        (lambda: mc.price(replace(NOTE, initial=[1, 2]), THREE), "each of the 3 assets, got 2"),
        (lambda: mc.price(NOTE, ZOO["OU"]), "model must be one whose price cannot be negative"),
        (lambda: mc.Cliquet(dates=[1], local_floor=0.1, local_cap=0), "local_floor must be at"),
        (lambda: mc.Cliquet(dates=[0]), "dates must hold a date after today"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("field", ["coupon", "call_level", "knock_in"])
def test_a_level_that_looks_like_a_percentage_is_warned_of(field):
    with pytest.warns(RuntimeWarning, match=field):
        replace(NOTE, **{field: 60})
