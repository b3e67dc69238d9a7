from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import ZOO
from truth import assert_within_error_bar

GBM = mc.GBM(spot=100, vol=0.3, rate=0.05)
PRICERS = [mc.price, mc.reference.price]


@pytest.mark.parametrize("price", PRICERS)
@pytest.mark.parametrize("name", ["GBM", "Bates", "Empirical"])
@pytest.mark.parametrize(
    ("terms", "payment"),
    [
        ({"fixings": [], "past_fixings": [90, 120, 105]}, 5),
        ({"fixings": [0], "past_fixings": [120, 110]}, 10),
        ({"fixings": [0, 0], "past_fixings": [70], "kind": "put"}, 10),
        ({"fixings": [], "past_fixings": [121, 100], "average": "geometric"}, 10),
        ({"fixings": [], "past_fixings": [90]}, 0),
    ],
)
def test_with_every_fixing_known_the_payment_is_discounted_from_expiry(price, name, terms, payment):
    asian, value = mc.Asian(strike=100, expiry=0.3, **terms), payment * np.exp(-0.05 * 0.3)
    estimate = price(asian, ZOO[name], paths=100)
    assert (estimate.value, estimate.stderr) == (pytest.approx(value), 0)
    assert mc.analytic.price(asian, ZOO[name]) == pytest.approx(value)


@pytest.mark.parametrize("price", PRICERS)
@pytest.mark.parametrize(
    ("terms", "units", "european"),
    [
        (
            {"strike": None, "fixings": [], "past_fixings": [90, 100], "expiry": 1},
            1,
            {"strike": 95},
        ),
        ({"strike": 100, "fixings": [1], "past_fixings": [90, 100]}, 1 / 3, {"strike": 110}),
        ({"strike": 100, "fixings": [0, 1, 1]}, 2 / 3, {"strike": 100}),
        ({"strike": 100, "fixings": [1], "expiry": 3}, np.exp(-0.1), {"strike": 100}),
        ({"strike": 100, "fixings": [0.1 + 0.2, 0.3]}, 1, {"strike": 100, "expiry": 0.3}),
    ],
)
@pytest.mark.parametrize("kind", ["call", "put"])
def test_with_one_date_left_it_is_a_european(price, terms, units, european, kind):
    asian = mc.Asian(kind=kind, **terms)
    value = units * mc.analytic.price(mc.European(**{"expiry": 1, **european}, kind=kind), GBM)
    assert_within_error_bar(price(asian, GBM, paths=2**15, seed=1), value)
    assert mc.analytic.price(asian, GBM) == pytest.approx(value)


@pytest.mark.parametrize("name", ["GBM", "Merton", "Heston", "SVCJ", "Dias"])
@pytest.mark.parametrize("floating", [False, True])
def test_a_geometric_asian_under_way_matches_its_formula(name, floating):
    model = ZOO[name]
    asian = mc.Asian(
        strike=None if floating else model.spot, fixings=[0, 0.4, 0.4, 0.9], expiry=1.2, kind="put",
        past_fixings=[1.1 * model.spot], average="geometric",
    )  # fmt: skip
    assert_within_error_bar(
        mc.price(asian, model, paths=2**15, seed=1), mc.analytic.price(asian, model)
    )


def test_a_put_that_past_fixings_have_made_worthless_has_no_error():
    put = mc.Asian(strike=100, fixings=[1], past_fixings=[120] * 11, kind="put")
    assert str(mc.price(put, GBM, tol=1e-12)) == "0 ± 0"


def test_a_warning_leaves_out_the_middle_of_a_long_list():
    far = mc.Asian(strike=500, fixings=np.arange(1, 201) / 200)
    with pytest.warns(RuntimeWarning, match=r"fixings=\(0.005, \.\.\., 1.0\)"):
        mc.price(far, GBM, paths=256, seed=1, reduction=())


def test_a_heavy_tailed_call_goes_by_parity():
    asian, model = mc.Asian(strike=100, fixings=[5, 10]), replace(GBM, vol=1.2)
    call, put = (
        mc.price(replace(asian, kind=kind), model, paths=4096, seed=1) for kind in ("call", "put")
    )
    assert "parity" in call.method
    assert_within_error_bar(call, put.value + 50 * (np.exp(-0.25) + 1) - 100 * np.exp(-0.5))


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ({"fixings": [1, 0.5]}, ValueError, "fixings must be in rising order, got 0.5 after 1"),
        ({"fixings": [-1, 1]}, ValueError, "fixings must be at least 0, got -1"),
        ({"fixings": []}, ValueError, "fixings must hold a date unless there are past_fixings"),
        ({"fixings": 12}, TypeError, "fixings must be a list of dates, got 12"),
        ({"fixings": "monthly"}, TypeError, "fixings must be a list of dates, got"),
        ({"fixings": [], "past_fixings": [1]}, ValueError, "expiry must be a time once every"),
        ({"expiry": 0.5}, ValueError, "fixings must end by the expiry, 0.5, got 1"),
        ({"average": "harmonic"}, ValueError, "average must be one of 'arithmetic', 'geometric'"),
        ({"past_fixings": [np.nan]}, ValueError, "past_fixings must be finite"),
        (
            {"past_fixings": [0], "average": "geometric"},
            ValueError,
            "past_fixings must be at least",
        ),
        ({"past_fixings": [-1]}, ValueError, "past_fixings must be at least 0 under GBM, got -1"),
    ],
)
def test_bad_terms_are_named(terms, error, message):
    with pytest.raises(error, match=message):
        mc.price(mc.Asian(**{"strike": 100, "fixings": [1], **terms}), GBM)
