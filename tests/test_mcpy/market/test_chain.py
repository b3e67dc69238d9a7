import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcpy as mc
from mcpy.market.chain import Chain, quotes_of
from truth import black_scholes

STRIKES, DATES = np.arange(85.0, 116, 2.5), np.array([0.1, 0.5, 2])


def chain_of(rate=0.04, div=0.015, half=0.01, vol=0.3, dates=DATES, spot=100, rng=None):
    """Calls and then puts at Black's prices, with any noise inside their spreads."""
    side, expiry, strike = (
        x.ravel() for x in np.meshgrid([1.0, -1], dates, STRIKES, indexing="ij")
    )
    asset, cash = spot * np.exp(-div * expiry), strike * np.exp(-rate * expiry)
    price = black_scholes(asset, strike, expiry, vol**2 * expiry, rate) - (side < 0) * (
        asset - cash
    )
    price += rng.uniform(-half, half, len(price)) / 2 if rng else 0
    blank = {name: np.full(len(side), np.nan) for name in Chain._fields}
    given = {"strike": strike, "expiry": expiry, "side": side, "series": np.zeros(len(side), int)}
    return Chain(**blank | given | {"bid": price - half, "ask": price + half})


def joined(first, second):
    second = second._replace(series=second.series + 1)
    return Chain(*map(np.concatenate, zip(first, second, strict=True)))


def forwards(quotes):
    return quotes.spot * np.exp((quotes.rate - quotes.div) * quotes.expiry)


@settings(max_examples=25)
@given(st.floats(-0.01, 0.12), st.floats(-0.03, 0.08), st.floats(0.99, 1.01), st.integers(0, 99))
def test_parity_gives_the_forwards_whatever_the_stated_spot(rate, div, staleness, seed):
    quotes = quotes_of(chain_of(rate, div, rng=np.random.default_rng(seed)), 100 * staleness)
    assert len(quotes) == len(STRIKES) * len(DATES)
    assert_allclose(forwards(quotes), 100 * np.exp((rate - div) * quotes.expiry), rtol=1e-4)
    assert_allclose(quotes.rate[quotes.expiry == 2], rate, atol=5e-4)
    assert ((quotes.bid_vol < 0.3) & (quotes.ask_vol > 0.3)).all()


def test_a_stale_pair_does_not_move_the_forward():
    chain = chain_of()
    chain.bid[6] += 1
    chain.ask[6] += 1
    quotes = quotes_of(chain, 100)
    assert_allclose(forwards(quotes), 100 * np.exp(0.025 * quotes.expiry), rtol=1e-5)


def test_a_short_expiry_takes_its_rate_from_the_longer_ones():
    chain = chain_of(dates=[0.003, 0.5, 1], vol=1.5, half=0.1, rng=np.random.default_rng(1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* left out")
        assert_allclose(quotes_of(chain, 100).rate, 0.04, atol=0.01)


def test_rates_that_are_given_are_kept():
    curve = mc.Curve([1], [0.041])
    with pytest.warns(
        RuntimeWarning, match="forward of 108.546 at 2 years, but the quotes show 105"
    ):
        assert_allclose(quotes_of(chain_of(), 100, curve, 0.0).div, 0)
    assert_allclose(quotes_of(chain_of(), 100, curve).rate, 0.041)
    by_yield = quotes_of(chain_of(), 100, div=0.015)
    assert_allclose(
        [by_yield.rate, by_yield.implied_vol], [[0.04], [0.3]] + 0 * by_yield.rate, atol=1e-4
    )


def test_parity_overrides_a_stated_yield():
    chain = chain_of()
    quotes = quotes_of(chain._replace(rate=0 * chain.bid + 0.04, div=0 * chain.bid), 100)
    assert_allclose(quotes.div, 0.015, atol=1e-6)


def test_prices_with_no_ground_for_a_forward_are_warned_of():
    calls = Chain(*(each[:39] for each in chain_of()))
    with pytest.warns(RuntimeWarning, match="read at a rate and a div of 0"):
        quotes_of(calls, 100)
    with pytest.warns(RuntimeWarning, match="read at a div of 0"):
        quotes_of(calls, 100, 0.04)
    assert_allclose(quotes_of(calls, 100, 0.04, 0.015).implied_vol, 0.3)


def test_a_single_pair_shows_the_forward_and_not_the_rate():
    chain = chain_of()
    chain = Chain(*(each[chain.side * (chain.strike - 100) >= 0] for each in chain))
    with pytest.warns(RuntimeWarning, match="read at a rate of 0.0%. Give a rate"):
        quotes_of(chain, 100)
    for given_rate in {"rate": 0.04}, {"div": 0.015}:
        assert_allclose(quotes_of(chain, 100, **given_rate).implied_vol, 0.3, atol=1e-6)


def test_prices_in_cents_are_refused():
    chain = chain_of()
    with pytest.raises(ValueError, match="in the same unit as the strikes"):
        quotes_of(chain._replace(bid=100 * chain.bid, ask=100 * chain.ask), 100)


def test_each_flawed_quote_is_counted_once_in_one_warning():
    chain = chain_of()
    chain.expiry[10], chain.bid[11], chain.bid[12] = -0.1, 9, 0
    chain.bid[24] = chain.ask[24] = np.nan
    chain.bid[25] = chain.ask[25] = 0
    with pytest.warns(RuntimeWarning) as caught:
        quotes = quotes_of(chain, 100)
    assert [str(each.message) for each in caught] == [
        "5 of the 78 quotes are left out: 1 expired, 1 crossed, 1 with no bid, 1 blank, 1 with a "
        "placeholder such as 0"
    ]
    assert len(quotes) == 39  # as the puts in the money stand in for those calls
    assert_allclose(quotes.implied_vol, 0.3, atol=1e-4)


def test_of_two_series_on_one_date_the_cheaper_settles_at_the_opening():
    early = 0.1 - 6.5 / 24 / 365
    morning = chain_of(dates=[0.1], vol=0.3 * np.sqrt(early / 0.1))
    quotes = quotes_of(joined(morning, chain_of()), 100)
    assert_allclose(np.unique(quotes.expiry), [early, *DATES])
    assert_allclose(quotes.implied_vol, 0.3, atol=1e-4)


def test_a_series_on_another_deliverable_is_left_out():
    with pytest.warns(RuntimeWarning, match="26 on another deliverable"):
        quotes = quotes_of(joined(chain_of(), chain_of(dates=[0.5], spot=93)), 100)
    assert_allclose(quotes.implied_vol, 0.3, atol=1e-4)


def test_a_spot_that_cannot_be_the_forwards_is_warned_of():
    with pytest.warns(RuntimeWarning, match="the spot of 80 is far from the first forward, 100.25"):
        quotes_of(chain_of(), 80)


def test_quotes_can_be_selected():
    quotes = quotes_of(chain_of(), 100)
    assert repr(quotes.select(quotes.expiry > 1)) == (
        "<Quotes: 13 at an expiry of 2 years, with a spot of 100>"
    )
    with pytest.raises(TypeError, match="where must be True or False for each of 39 quotes"):
        quotes.select([0, 1])
