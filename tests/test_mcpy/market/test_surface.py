import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import market
import mcpy as mc
from surfaces import (
    CLARK,
    assert_no_arbitrage,
    cev_call,
    cev_surface,
    clark_surface,
    dax_surface,
    out_of_the_money,
)

GRID = {"spot": 100, "strike": [80, 90, 100, 110, 120], "expiry": [[0.25], [1], [2]]}
VOLS = np.array([
    [0.290, 0.245, 0.205, 0.175, 0.168],
    [0.272, 0.238, 0.208, 0.184, 0.171],
    [0.258, 0.233, 0.211, 0.193, 0.180],
])  # fmt: skip


def quietly(**fields):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the surface misses")
        return mc.VolSurface(**fields)


@market.needs_data
def test_the_dax_fits_to_six_hundredths_of_a_point_with_no_arbitrage():
    surface = dax_surface()
    assert_allclose(
        surface.vol(surface.strike, surface.expiry), surface.implied_vol + surface.errors
    )
    assert np.sqrt(np.mean(surface.errors**2)) < 0.0006
    assert_no_arbitrage(surface)


@market.needs_data
@pytest.mark.filterwarnings("ignore:the surface misses . of")
def test_the_sp500_surface_lies_inside_its_spreads():
    with pytest.warns(RuntimeWarning, match="quotes are left out: 450 expired"):
        quotes = mc.read_quotes(market.FOLDER / "spx-chain-2022-06-10.csv", today="2022-06-10")
    surface = mc.VolSurface.from_quotes(quotes)
    vols = surface.vol(quotes.strike, quotes.expiry)
    assert np.mean((quotes.bid_vol <= vols) & (vols <= quotes.ask_vol)) > 0.99
    forwards = surface.forward(np.array([35, 371, 1652]) / 365)
    assert_allclose(forwards, [3908.5, 3970.7, 4306], atol=0.3)
    assert_no_arbitrage(surface)


@pytest.mark.parametrize("beta", [0.5, -1])
def test_cev_prices_give_back_their_local_volatility(beta):
    surface, times = cev_surface(0.2, beta), np.linspace(0, 3, 301)[:, None]
    spots = 100 * np.exp(np.linspace(-1.5, 1.5, 31) * 0.2 * np.sqrt(times.clip(0, 2)))
    assert_allclose(surface.local_vol(spots, times), 0.2 * (spots / 100) ** (beta - 1), rtol=0.02)
    terms = {"spot": 100, "strike": spots[10::20], "expiry": times[10::20]}
    truth = mc.analytic.implied_vol(cev_call(spots[10::20], times[10::20], 0.2, beta), **terms)
    assert_allclose(surface.vol(terms["strike"], terms["expiry"]), truth, atol=5e-4)


def test_a_flat_surface_is_flat_everywhere():
    surface = mc.VolSurface(**GRID, implied_vol=0.2, rate=0.05)
    strikes, times = np.geomspace(1e-3, 1e7, 101), np.array([0, 1e-6, 0.01, 0.6, 30, 100])[:, None]
    assert_allclose(surface.vol(strikes, times), 0.2, atol=0.006)
    assert_allclose(surface.vol(GRID["strike"], times[3:]), 0.2, atol=1e-4)
    assert_allclose(surface.local_vol(strikes, times), 0.2, atol=0.001)


def test_a_term_structure_gives_its_forward_volatilities():
    surface = mc.VolSurface(spot=100, strike=100, expiry=[1, 2], implied_vol=[0.2, 0.3])
    later = np.sqrt(2 * 0.3**2 - 0.2**2)
    assert_allclose(
        surface.local_vol([[70], [130]], [0.5, 1, 1.5, 9]), [[0.2, *[later] * 3]] * 2, rtol=0.003
    )


def test_hestons_smiles_are_matched_between_their_quotes():
    surface, strikes = clark_surface(), np.array([72, 87, 96, 104, 113])
    assert abs(surface.errors).max() < 2e-5
    for expiry, allowed in (0.5, 2e-4), (0.62, 0.0015):
        truth = market.quotes_of(CLARK, strikes, [expiry])["implied_vol"]
        assert_allclose(surface.vol(strikes, expiry), truth, atol=allowed)


def test_the_local_volatility_is_dupires():
    surface, shares, time = clark_surface(), np.linspace(0.7, 1.2, 11), 0.6

    def call(k, t):
        return out_of_the_money(surface, k * surface.forward(t), t) + np.maximum(1 - k, 0)

    rise = (call(shares, time + 0.01) - call(shares, time - 0.01)) / 0.02
    bend = (call(shares + 0.002, time) - 2 * call(shares, time) + call(shares - 0.002, time)) / 4e-6
    local = surface.local_vol(shares * surface.forward(time), time)
    assert_allclose(np.sqrt(2 * rise / bend) / shares, local, rtol=0.01)


@settings(max_examples=12)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0.003, 0.03, 0.5]))
def test_no_quotes_give_arbitrage(seed, noise):
    rng = np.random.default_rng(seed)
    expiry = np.sort(np.exp(rng.uniform(np.log(0.005), np.log(5), (rng.integers(1, 5), 1))), axis=0)
    vol, scores = np.exp(rng.uniform(-3, 0)), rng.uniform(-3, 3, rng.choice([1, 2, 7, 40]))
    vols = vol * np.exp(-0.1 * scores + noise * rng.normal(size=(len(expiry), len(scores))))
    strike = 100 * np.exp(scores * vol * expiry**0.5)
    assert_no_arbitrage(
        quietly(spot=100, strike=strike, expiry=expiry, implied_vol=vols.clip(0, 5))
    )


@pytest.mark.parametrize("at", [(0, 1), (1, 1), (1, 2), (2, 3)])
@pytest.mark.parametrize("factor", [0.5, 1.5, 10])
def test_one_wrong_quote_is_reported_and_spoils_no_other(at, factor):
    vols = VOLS.copy()
    vols[at] *= factor
    with pytest.warns(
        RuntimeWarning, match=f"misses 1 of the 15.* strike {GRID['strike'][at[1]]} "
    ):
        surface = mc.VolSurface(**GRID, implied_vol=vols)
    assert np.argwhere(surface.missed).tolist() == [list(at)]


def test_an_expiry_that_is_too_low_is_missed_and_the_next_recovers():
    surface = quietly(**GRID, implied_vol=VOLS * [[1], [0.4], [1]])
    assert surface.missed.tolist() == [[False] * 5, [True] * 5, [False] * 5]
    assert_no_arbitrage(surface)


def test_the_wider_spread_or_the_lower_weight_gives_way():
    strike, vols = [98, 100, 102], np.array([0.2, 0.206, 0.2])  # a butterfly with a negative price
    terms = {"spot": 100, "strike": strike, "expiry": 1, "implied_vol": vols}
    for halves in np.array([[1e-4, 0.01, 1e-4], [0.01, 1e-4, 0.01]]):
        by_spread = mc.VolSurface(**terms, bid_vol=vols - halves, ask_vol=vols + halves)
        assert (abs(by_spread.errors) < halves).all()
        assert (abs(quietly(**terms, weights=halves**-2).errors) < 2 * halves).all()
    left_out = mc.VolSurface(**terms, weights=[1, 0, 1])
    assert_allclose(left_out.errors, [0, -0.006, 0], atol=1e-4)


def test_the_fit_moves_smoothly_with_a_quote_and_mostly_at_its_own_strike():
    def slopes(step):
        up, down = (VOLS + side * step * (VOLS == 0.238) for side in (1, -1))
        ends = [
            mc.VolSurface(**GRID, implied_vol=x).vol(GRID["strike"], GRID["expiry"])
            for x in (up, down)
        ]
        return (ends[0] - ends[1]) / (2 * step)

    assert_allclose(slopes(1e-5), VOLS == 0.238, atol=0.05)
    assert_allclose(slopes(1e-5), slopes(1e-3), atol=0.02)


def test_a_surface_is_a_value():
    surface = mc.VolSurface(**GRID, implied_vol=VOLS, rate=[[0.01], [0.02], [0.03]])
    assert surface.rate == mc.Curve([0.25, 1, 2], [0.01, 0.02, 0.03])
    assert surface.forward(1) == pytest.approx(100 * np.exp(0.02))
    assert {surface, replace(surface), pickle.loads(pickle.dumps(surface))} == {surface}
    assert surface != replace(surface, implied_vol=VOLS + 1e-9)
    assert len(repr(surface)) < 600
    with pytest.raises(ValueError, match="read-only"):
        surface.implied_vol[0] = 0.3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"implied_vol": 100 * VOLS},
            "implied_vol must be at most 5, got 29.0. Is it a percentage",
        ),
        ({"implied_vol": VOLS.T}, "the arrays must have one entry an option"),
        (
            {"implied_vol": np.where(VOLS > 0.28, np.nan, VOLS)},
            r"finite, got nan at index \(0, 0\)",
        ),
        ({"expiry": 0}, "expiry must be above 0"),
        ({"spot": 1e-9}, "Are the strikes far from the spot of 1e-09"),
        ({"weights": [1, 2]}, "weights must have one entry for each of the 15 quotes"),
        ({"weights": 0}, "weights must be above 0 for at least one"),
        ({"weights": -VOLS}, "weights must be at least 0"),
        ({"bid_vol": VOLS}, "must be given together, got only bid_vol"),
        ({"bid_vol": VOLS + 0.01, "ask_vol": VOLS + 0.02}, "bid_vol must be from 0 to implied_vol"),
    ],
)
def test_bad_quotes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        mc.VolSurface(**GRID | {"implied_vol": VOLS} | changes)


@pytest.mark.parametrize(
    ("point", "message"),
    [((0, 1), "strike must be above 0"), ((90, 101), "expiry must be at most 100"),
     (([1, 2], [1, 2, 3]), "strike and expiry must broadcast")],
)  # fmt: skip
def test_bad_points_are_named(point, message):
    with pytest.raises(ValueError, match=message):
        clark_surface().vol(*point)


@pytest.mark.parametrize(("days", "strikes"), [(60, [90]), (83, [90, 95, 100]), (30, [110, 115])])
def test_a_narrow_expiry_does_not_put_the_next_out_of_reach(days, strikes):
    smiles = [
        market.quotes_of(CLARK, each, [time / 365])
        for each, time in ((strikes, days), (np.arange(75, 121, 5), 90))
    ]
    arrays = {x: np.append(*(y[x] for y in smiles)) for x in ("strike", "expiry", "implied_vol")}
    assert abs(mc.VolSurface(**smiles[0] | arrays).errors).max() < 5e-4


@pytest.mark.parametrize("gap", [1e-16, 2e-6])
def test_quotes_whose_expiries_differ_by_rounding_or_a_minute_make_one_smile(gap):
    surface = mc.VolSurface(**GRID | {"expiry": 0.3 + gap * np.arange(5)}, implied_vol=VOLS[0])
    assert abs(surface.errors).max() < 0.001


def test_an_event_may_hold_nearly_all_the_variance():
    surface = mc.VolSurface(
        **GRID | {"expiry": [[30 / 365], [31 / 365]]}, implied_vol=[[0.5], [1.5]]
    )
    assert abs(surface.errors).max() < 0.001
    assert surface.local_vol(100, 30.5 / 365) == pytest.approx((31 * 1.5**2 - 7.5) ** 0.5, rel=0.01)
