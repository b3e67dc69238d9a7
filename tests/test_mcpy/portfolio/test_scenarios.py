"""Scenarios against formulas and a grid, at 4.5 standard errors: one false alarm in 3,000."""

from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from decision_grids import value_of
from decisions import FIELD, OIL, PLANT, POWER_AND_GAS, SHARE, monthly_puts
from truth import LIMIT

CALL = mc.European(strike=30, expiry=1)


def test_a_grid_has_an_axis_for_each_field():
    moves = {"model.spot": np.array([25, 30, 35]), "product.kind": ["call", "put"]}
    found = mc.scenarios(CALL, SHARE, moves, paths=2**13, seed=1)
    truth = [
        [
            mc.analytic.price(replace(CALL, kind=x), replace(SHARE, spot=spot))
            for x in ("call", "put")
        ]
        for spot in (25, 30, 35)
    ]
    assert (abs(found.value - truth) <= LIMIT * found.stderr).all()
    assert found.base.value == found.value[1, 0]
    assert found.to_pandas().iloc[3].tolist() == [30, "put", found.value[1, 1], found.stderr[1, 1]]
    assert repr(found).splitlines()[0].split() == ["model.spot", "product.kind", "value"]


def test_the_random_numbers_are_common_even_under_rejection_sampling():
    model = mc.Heston(spot=30, v0=0.04, kappa=2, theta=0.04, sigma=0.6, rho=-0.7)
    options = {"paths": 2**12, "seed": 1, "sampling": "pseudo", "reduction": ()}
    found = mc.scenarios(CALL, model, {"model.sigma": [0.6, 0.6001]}, **options)
    assert abs(np.diff(found.value)) < 0.05 * found.stderr[0]


def test_each_scenario_has_its_own_policy():
    moves = {"product.capex": [200, 450], "model.vol": [0.2]}
    capex, vol = mc.scenarios(FIELD, OIL, moves, together=False, paths=2**15, seed=1)
    truth = [value_of(replace(FIELD, params={"capex": each}), OIL) for each in (200, 450)]
    assert capex.value == pytest.approx(truth, abs=LIMIT * capex.stderr.max() + 0.5)
    truth = value_of(FIELD, replace(OIL, vol=0.2))
    assert vol.value == pytest.approx([truth], abs=LIMIT * vol.stderr[0] + 0.5)
    assert capex.base == vol.base


def test_counts_fixed_keywords_and_assets_fields_may_change():
    rights = mc.scenarios(monthly_puts(3), SHARE, {"product.rights": [1, 12]}, paths=2**14, seed=1)
    assert rights.value == pytest.approx([3.3389, 28.303], rel=0.003)
    bond = mc.Contract(terms=lambda c, due: c.pay(due, 1), fixed={"due": 1})
    found = mc.scenarios(bond, SHARE, {"product.due": [2, 3]}, paths=256)
    assert found.value == pytest.approx(np.exp(-0.14 * np.array([2, 3])))
    gas = mc.scenarios(PLANT, POWER_AND_GAS, {"model.gas.spot": [3, 4]}, paths=2**10, seed=1)
    assert gas.value[0] > gas.base.value > gas.value[1]


def test_fields_that_must_agree_change_together():
    moves = {"product.min_rights": [12], "product.rights": [12]}
    found = mc.scenarios(monthly_puts(2), SHARE, moves, paths=2**12, seed=1)
    assert found.value[0, 0] == pytest.approx(-22.147, abs=LIMIT * found.stderr[0, 0])


def test_tol_applies_to_every_scenario():
    found = mc.scenarios(CALL, SHARE, {"model.vol": [0.1, 0.8]}, tol=1e-3, seed=1)
    assert found.stderr.max() <= 1e-3


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({}, "moves must be a dict such as"),
        ({"vol": [0.1]}, "got 'vol'. Did you mean 'model.vol'"),
        ({"model.vol": 0.1}, r"moves\['model.vol'\] must be a list of one or more values"),
        ({"model.vol": [0.1, -1]}, "in the scenario model.vol = -1: vol must be at least 0"),
        ({"model.vol": range(999), "model.spot": range(999)}, "at most 100,000 scenarios"),
    ],
)
def test_bad_moves_are_named(moves, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mc.scenarios(CALL, SHARE, moves)


def test_a_warning_is_at_the_users_line():
    with pytest.warns(RuntimeWarning, match="too few") as caught:
        mc.scenarios(CALL, SHARE, {"product.strike": [900]}, paths=256, reduction=(), seed=1)
    assert caught[0].filename == __file__
