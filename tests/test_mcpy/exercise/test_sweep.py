"""Random trades with early exercise, against finite differences.

A right result misses its error bar about once in 30,000, so the long sweep's 1,400 results would
give a false alarm for about one set of seeds in twenty. The seeds are the trades' own numbers.
"""

import warnings

import numpy as np
import pytest

import finite_differences
import mcpy as mc
from published_exercise import AMERICANS, TEN_DATES
from random_trades import random_trade
from truth import LIMIT

TRADES = 200
ROUNDING = 1e-9


def results(number, **options):
    """Yield for the price and each Greek its name, the estimate, the reference, and any warning."""
    option, model = random_trade(number)
    known = finite_differences.solve(option, model)
    calls = (
        lambda: {"price": mc.price(option, model, seed=number, **options)},
        lambda: mc.greeks(option, model, list(known)[1:], seed=number, **options),
    )
    for call in calls:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = call()
        yield from ((name, each, known[name], bool(caught)) for name, each in found.items())


def is_within_error_bar(estimate, known):
    room = known.uncertainty + ROUNDING
    return abs(estimate.value - known.value) <= LIMIT * estimate.stderr + room


def test_finite_differences_agree_with_quantlib_and_a_published_bermudan():
    lognormal = [each.values for each in AMERICANS if isinstance(each.values[0], mc.GBM)]
    for model, option, value, tolerance in [*lognormal[::3], (*TEN_DATES, 1e-4)]:
        found = finite_differences.solve(option, model, greeks=False)["price"]
        assert found.value == pytest.approx(value, abs=tolerance + found.uncertainty + 1e-4)
        assert found.uncertainty < 1e-3 * value


@pytest.mark.parametrize("number", range(6))
def test_a_few_random_trades_are_within_their_error_bars(number):
    for name, estimate, known, warned in results(number, paths=2**11):
        assert not warned
        assert is_within_error_bar(estimate, known), (name, estimate, known)


@pytest.mark.long
def test_every_result_is_within_its_error_bar_or_warned_of_and_few_are_warned_of():
    rows = [(number, *each) for number in range(TRADES) for each in results(number)]
    print(f"\n{'result':12} {'count':>5} {'warned':>6}  median and 90th percentile of miss, error")
    for wanted in dict.fromkeys(row[1] for row in rows):
        own = [row[2:] for row in rows if row[1] == wanted]
        shares = [
            np.array([abs(estimate.value - known.value), estimate.stderr]) / abs(known.value)
            for estimate, known, _ in own
            if abs(known.value) > 1e-4
        ]
        spread = "".join(f"{each:9.3%}" for each in np.quantile(shares, [0.5, 0.9], axis=0).T.flat)
        print(f"{wanted:12} {len(own):5} {sum(row[-1] for row in own):6}{spread}")
    assert not [row for row in rows if not (row[-1] or is_within_error_bar(*row[2:4]))]
    assert len({row[0] for row in rows if row[-1]}) <= TRADES / 20
