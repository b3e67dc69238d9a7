"""Reprs, messages and signatures take a few lines, however long the lists behind them."""

import functools
import inspect
import typing

import numpy as np
import pytest
from numpy.typing import ArrayLike

import mcpy as mc

pytestmark = pytest.mark.one_build
FEW_LINES = 600  # characters
DAYS = [day / 252 for day in range(1, 757)]
GBM = mc.GBM(spot=100, vol=0.2)
NOTE = mc.Custom(dates=DAYS, payoff=functools.partial(np.dot, b=np.array(DAYS)))
CURVE = mc.Curve(DAYS, np.linspace(0.2, 0.3, len(DAYS)))
LONG = [
    NOTE,
    CURVE,
    mc.Asian(strike=100, fixings=DAYS, past_fixings=DAYS),
    mc.Bermudan(strike=100, exercise=DAYS),
    mc.GBM(spot=100, vol=CURVE, rate=CURVE, dividends=[(day, 0.01) for day in DAYS]),
    mc.MultiGBM(spots=[100] * 12, vols=0.2, corr=1 / 3, divs=[CURVE] * 12),
    mc.Empirical(spot=100, returns=np.sin(DAYS) / 100, period=1 / 252, rate=CURVE),
    mc.simulate(GBM, DAYS, paths=1, seed=1),
    mc.least_squares(
        np.full((4, 200), 90), DAYS[:200], mc.Bermudan(strike=80, exercise=DAYS[:200]), rate=0
    ),
]


@pytest.mark.parametrize("thing", LONG, ids=lambda thing: type(thing).__name__)
def test_a_repr_is_short(thing):
    assert len(repr(thing)) < FEW_LINES


def test_a_repr_of_short_lists_makes_the_same_terms_again():
    months = [month / 12 for month in range(1, 13)]
    for terms in (
        mc.Asian(strike=100, fixings=months, past_fixings=[99]),
        mc.GBM(spot=100, vol=mc.Curve(months, [0.2] * 12), dividends=[(0.5, 1)]),
        mc.MultiGBM(spots=[1, 2, 3], vols=0.2, corr=0.5),
    ):
        assert eval(repr(terms), {name: getattr(mc, name) for name in mc.__all__}) == terms


def test_terms_that_print_alike_are_still_told_apart():
    early = [DAYS[0], *(DAYS[1:2] * 20), 1]
    first, second = (mc.Asian(strike=100, fixings=each) for each in (early, [*DAYS[:1], *[1] * 21]))
    assert repr(first) == repr(second)
    low, high = mc.price([first, second], GBM, paths=4096, seed=1)
    assert low.value < high.value / 2


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: mc.greeks([NOTE, NOTE], GBM),
        lambda: mc.greeks([NOTE] * 1000, GBM),
        lambda: mc.analytic.binomial([NOTE] * 1000, GBM, steps=10),
        lambda: mc.price(GBM, NOTE),
        lambda: mc.price(NOTE, GBM, executor=DAYS),
        lambda: mc.European(strike=100, expiry=DAYS),
        lambda: mc.European(strike=np.array(DAYS), expiry=1),
        lambda: mc.Asian(strike=100, fixings=set(DAYS)),
        lambda: mc.Asian(strike=100, fixings=list(map(str, DAYS))),
        lambda: mc.GBM(spot=100, vol=DAYS),
        lambda: mc.GBM(spot=100, vol=0.2, dividends=DAYS),
        lambda: mc.analytic.binomial(mc.American(strike=100, expiry=1), LONG[4], steps=10),
    ],
)
def test_a_message_is_short(mistake):
    with pytest.raises((TypeError, ValueError)) as caught:
        mistake()
    assert len(str(caught.value)) < FEW_LINES


def test_a_list_that_holds_itself_is_named_without_end():
    endless = []
    endless.append(endless)
    with pytest.raises(TypeError, match=r"spot must be a number, got \[+\.\.\.\]+$"):
        mc.GBM(spot=endless, vol=0.2)


@pytest.mark.parametrize("module", [mc, mc.analytic, mc.reference, mc.plot])
def test_every_public_signature_is_short(module):
    for name in module.__all__:
        if callable(thing := getattr(module, name)):
            shown = str(inspect.signature(thing))
            assert len(shown) < FEW_LINES, name
            assert "numpy._typing" not in shown, name


def test_a_short_signature_keeps_its_types():
    assert "strike: ArrayLike | None = None, " in str(inspect.signature(mc.calibrate))
    assert typing.get_type_hints(mc.calibrate)["strike"] == ArrayLike | None
    assert inspect.signature(mc.calibrate).parameters["spot"].annotation == float | None
