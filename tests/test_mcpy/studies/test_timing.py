import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mcpy as mc
from cases import ZOO, early_on
from lattice import Lattice, bermudan
from truth import assert_within_error_bar

GBM = mc.GBM(spot=100, vol=0.2, rate=0.05, premium=0.06)
PUT = mc.Bermudan(strike=105, exercise=[0.25, 0.5, 0.75, 1], kind="put")
OIL_FIELD = Path(__file__).parents[3] / "examples/oil_licence.py"


def timing(product, model, *measure, **options):
    return mc.timing(product, model, *measure, **{"paths": 2**15, "seed": 1, **options})


def assert_agrees(found, lattice, premium):
    """The tolerances are for the policy's own error, and the lattice's."""
    by_date = lattice.by_date(premium)
    assert_within_error_bar(found.probability, by_date.sum(), 0.004)
    assert_within_error_bar(
        found.expected_time, by_date @ found.times / by_date.sum(), 0.01 * found.times[-1]
    )
    assert_allclose(found.by_date.cumsum(), by_date.cumsum(), atol=0.025)
    assert_allclose(found.boundary, [lattice.boundary(time) for time in found.times], rtol=0.015)


@pytest.mark.parametrize(("measure", "premium"), [("real", 0.06), ("risk-neutral", 0)])
def test_a_puts_timing_agrees_with_a_lattice(measure, premium):
    assert_agrees(timing(PUT, GBM, measure), bermudan(PUT, GBM), premium)


def test_the_oil_field_agrees_with_a_lattice(capsys):
    field = runpy.run_path(OIL_FIELD, run_name="__main__")
    printed, licence = capsys.readouterr().out, field["licence"]
    assert printed in (OIL_FIELD.parents[1] / "docs/single-decision.md").read_text("utf-8")
    for model in field["models"][:3]:
        lattice = Lattice(model, licence.exercise, field["developed"])
        value = mc.price(licence, model, paths=2**14, seed=1)
        assert_within_error_bar(value, lattice.price, 0.001 * lattice.price)
        assert_agrees(timing(licence, model), lattice, model.premium)


def test_a_call_that_is_held_to_expiry_has_the_lognormal_probability():
    found = timing(mc.American(strike=110, expiry=1), GBM)
    assert_within_error_bar(found.probability, stats.norm.cdf((0.09 - np.log(1.1)) / 0.2))
    assert (found.expected_time.value, found.expected_time.stderr) == (1, 0)
    assert found.boundary.tolist() == [np.inf, 110]


@pytest.mark.long
def test_a_long_american_puts_boundary_is_mertons_perpetual_one():
    model, ratio = replace(GBM, rate=0.1), 2 * 0.1 / 0.2**2
    found = timing(mc.American(strike=100, expiry=12, kind="put"), model, paths=2**10)
    early = found.boundary[(found.times > 1) & (found.times < 4)]
    assert early.mean() == pytest.approx(100 * ratio / (1 + ratio), rel=0.01)


# By Brownian bridges, against the boundary of QuantLib 1.44's QdFpAmericanEngine, which is at
# 0.7489 of the strike today
@pytest.mark.parametrize(("strike", "share", "time"), [(115, 0.686, 0.454), (132, 0.976, 0.045)])
@pytest.mark.costly
def test_an_american_waits_until_its_own_boundary(strike, share, time):
    found = timing(mc.American(strike=strike, expiry=1, kind="put"), replace(GBM, vol=0.25))
    assert_within_error_bar(found.probability, share, 0.008)
    assert_within_error_bar(found.expected_time, time, 0.015)
    assert found.by_date[0] == 0
    assert found.boundary[0] == pytest.approx(0.7489 * strike, rel=0.006)


def test_exercise_today_is_certain():
    found = timing(mc.American(strike=150, expiry=1, kind="put"), GBM, paths=100)
    assert (found.probability.value, found.probability.stderr) == (1, 0)
    assert (found.expected_time.value, found.by_date[0]) == (0, 1)


@pytest.mark.parametrize(("sign", "side"), [(1, "above"), (-1, "below")])
def test_a_real_options_side_is_found_and_printed(sign, side):
    option = mc.Exercisable(exercise=[0.5, 1], payoff=lambda _, spot: sign * (spot - 100))
    found = timing(option, replace(GBM, div=0.05), paths=2**10)
    assert found.side == side
    assert found.boundary[-1] == pytest.approx(100, abs=0.1)
    first, _, header, _, last = str(found).splitlines()
    assert first.endswith(str(found.probability))
    assert header.endswith(f"exercise {side}")
    assert last.split() == ["1", f"{found.probability:.1%}", f"{found.boundary[-1]:.4g}"]


def test_a_policy_with_two_sides_is_not_passed_off_as_one_boundary():
    straddle = mc.Exercisable(exercise=[0.5, 1], payoff=lambda _, spot: abs(spot - 100) - 20)
    with pytest.warns(RuntimeWarning, match="not exercised on just one side of one price"):
        timing(straddle, replace(GBM, div=0.05), paths=2**10)


def test_no_exercise_at_all_is_a_warning_and_no_confident_zero():
    with pytest.warns(RuntimeWarning, match="0 of the 1,000 paths exercise"):
        found = timing(replace(PUT, strike=20), GBM, paths=1000)
    assert found.probability.value == 0 < found.probability.stderr


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.costly
def test_a_higher_drift_makes_a_put_less_likely_under_every_model(name):
    model, options = ZOO[name], {"steps": 8} if name == "HullWhiteSV" else {}
    real, neutral = (
        timing(early_on(model)["Bermudan"], model, measure, paths=2**11, **options)
        for measure in ("real", "risk-neutral")
    )
    assert 0 < real.probability.value < neutral.probability.value
    assert real.by_date.sum() == pytest.approx(real.probability.value)
    assert not np.isnan(real.boundary).any()


def test_a_bad_measure_is_named():
    with pytest.raises(ValueError, match=r"measure must be .* got 'physical'"):
        timing(PUT, GBM, "physical")
