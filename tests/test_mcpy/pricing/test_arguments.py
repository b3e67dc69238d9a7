import dataclasses
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import mcpy as mc
from cases import SV1, ZOO

HESTON, CALL, _ = SV1
GBM = mc.GBM(spot=100, vol=0.2)
NUMERIC_FIELDS = [
    pytest.param(terms, field.name, id=f"{type(terms).__name__}.{field.name}")
    for terms in (*ZOO.values(), CALL, mc.Digital(strike=1, expiry=1))
    for field in dataclasses.fields(terms)
    if isinstance(getattr(terms, field.name), float)
]
SIGNED = {"rate", "div", "premium", "vol_premium", "jump_slope", "strike"}


@pytest.mark.parametrize(("terms", "name"), NUMERIC_FIELDS)
def test_every_field_refuses_what_it_cannot_hold(terms, name):
    signed = name in SIGNED or (isinstance(terms, mc.OU) and name in ("spot", "level"))
    for bad in [np.nan, np.inf, -np.inf, 10**400] + ([] if signed else [-1.5]):
        with pytest.raises(ValueError, match=f"^{name} must be .*, got {bad}"):
            dataclasses.replace(terms, **{name: bad})
    annotation = {field.name: str(field.type) for field in dataclasses.fields(terms)}[name]
    listed = isinstance(terms, mc.MultiGBM) and name == "premium"
    for bad in ["1", 1j, True] + [None] * ("None" not in annotation) + [[1]] * (not listed):
        with pytest.raises(TypeError, match=f"^{name} must be a number"):
            dataclasses.replace(terms, **{name: bad})
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(terms, name, 1)


def test_a_correlation_in_per_cent_gets_a_hint():
    with pytest.raises(ValueError, match=r"between -1 and 1, got -70\. Is it a percentage\?"):
        dataclasses.replace(HESTON, rho=-70)


def test_a_zero_spot_and_an_unknown_kind_are_refused():
    with pytest.raises(ValueError, match="spot must be above 0, got 0"):
        mc.GBM(spot=0, vol=0.2)
    with pytest.raises(ValueError, match="kind must be one of 'call', 'put', got 'straddle'"):
        mc.European(strike=1, expiry=1, kind="straddle")


@pytest.mark.parametrize("price", [mc.price, mc.reference.price, mc.crosscheck])
@pytest.mark.parametrize(
    ("option", "error", "words"),
    [
        ({"paths": 0}, ValueError, "paths must be at least 2, got 0"),
        ({"paths": 10.5}, ValueError, "paths must be a whole number, got 10.5"),
        ({"paths": np.nan}, ValueError, "paths must be a whole number, got nan"),
        ({"paths": 1e30}, ValueError, "paths must be at most"),
        ({"paths": "9"}, TypeError, "paths must be a whole number, got '9'"),
        ({"seed": -1}, ValueError, "seed must be at least 0, got -1"),
        ({"steps": 0}, ValueError, "steps must be at least 1, got 0"),
        ({"scheme": "broadie-kaya"}, ValueError, "scheme for GBM must be one of 'auto', 'exact',"),
        ({"sampling": "halton"}, ValueError, "sampling must be one of 'auto', 'pseudo', .* got 'h"),
        ({"reduction": ["magic"]}, ValueError, "reduction must be .*'conditional'.*'magic'"),
        ({"reduction": None}, TypeError, r"reduction must be .*\(\) for the plain"),
        ({"pahts": 10}, TypeError, "pahts"),
    ],
)
def test_a_bad_option_is_named(price, option, error, words):
    with pytest.raises(error, match=words):
        price(CALL, GBM, **option)


def test_bad_threads_and_measures_are_named():
    with pytest.raises(ValueError, match="threads must be at least 1, got 0"):
        mc.price(CALL, GBM, threads=0)
    with pytest.raises(ValueError, match="measure must be one of 'risk-neutral', 'real', got 'P'"):
        mc.simulate(GBM, [1], paths=1, measure="P")


@pytest.mark.parametrize("price", [mc.price, mc.reference.price, mc.analytic.price])
@pytest.mark.filterwarnings("ignore:.* a year. Is it a percentage")
def test_swapped_arguments_and_overflowing_rates_are_named(price):
    with pytest.raises(TypeError, match="product must be an instance of one of European, Digital"):
        price(GBM, CALL)
    with pytest.raises(TypeError, match="model must be an instance of one of GBM, Heston"):
        price(CALL, mc.GBM)
    with pytest.raises(ValueError, match="rate must be within 100 of 0 for a horizon of 1 years"):
        price(CALL, mc.GBM(spot=1, vol=0.2, rate=900))


@pytest.mark.parametrize("kind", [int, np.int32, np.float32, np.array, Fraction, Decimal])
def test_any_kind_of_number_gives_the_same_bits(kind):
    model, call = mc.GBM(spot=kind(100), vol=0.2), mc.European(strike=kind(100), expiry=kind(1))
    assert mc.price(call, model, paths=kind(1000), seed=kind(1)) == mc.price(
        CALL, GBM, paths=1e3, seed=1
    )


@pytest.mark.parametrize(
    "times", [(1, 2), range(1, 3), np.arange(1, 4, 0.5)[:3:2], [Fraction(1), 2]]
)
def test_any_kind_of_list_gives_the_same_paths(times):
    ours, plain = (mc.simulate(GBM, each, paths=5, seed=1).spot for each in (times, [1.0, 2.0]))
    assert np.array_equal(ours, plain)


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first, second = (mc.price(CALL, GBM, paths=1000) for _ in range(2))
    assert first.value != second.value
    assert mc.price(CALL, GBM, paths=1000, seed=first.seed) == first


def test_lists_come_back_as_lists():
    assert mc.price([], GBM) == []
    assert mc.price((CALL,), GBM, paths=999, seed=1) == [mc.price(CALL, GBM, paths=999, seed=1)]
