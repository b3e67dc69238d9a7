from dataclasses import asdict, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcpy as mc
from cases import SV1, SV2, ZOO
from market import DAX, DAX_EXPIRIES, DAX_STRIKES, dax_quotes, needs_data, quotes_of
from truth import assert_within_error_bar

pytestmark = pytest.mark.one_build
STRIKES, EXPIRIES = [80, 90, 100, 110, 120], [0.25, 0.5, 1, 3]
MERTON = mc.Merton(spot=100, vol=0.15, jump_rate=0.8, jump_return=-0.15, jump_vol=0.2, div=0.02)
MODELS = [
    *(SV1[0], replace(SV2[0], rho=0.4, rate=mc.Curve([0.5, 3], [0.01, 0.05])), MERTON),
    replace(ZOO["Bates"], premium=0),
    pytest.param(replace(ZOO["SVCJ"], premium=0), marks=pytest.mark.long),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_models_own_smiles_lead_back_to_it(model):
    found = mc.calibrate(type(model), **quotes_of(model, STRIKES, EXPIRIES))
    assert abs(found.errors).max() < 1e-6
    for name, value in asdict(model).items():
        if isinstance(value, float):
            assert getattr(found.model, name) == pytest.approx(value, rel=0.02), name


@pytest.mark.filterwarnings("ignore:the fit ends at a limit")
def test_errors_are_the_models_volatilities_less_the_markets():
    rates = mc.Curve(EXPIRIES, [0.01, 0.02, 0.03, 0.05])
    quotes = quotes_of(replace(MERTON, rate=rates), STRIKES, EXPIRIES)
    table = quotes["implied_vol"].reshape(4, 5)
    found = mc.calibrate(
        mc.Heston, spot=100, strike=STRIKES, expiry=np.c_[EXPIRIES], implied_vol=table,
        rate=np.c_[list(rates.values)], div=0.02,
    )  # fmt: skip
    assert found.model.rate == rates
    ours = quotes_of(found.model, STRIKES, EXPIRIES)["implied_vol"].reshape(4, 5)
    assert_allclose(found.errors, ours - table, atol=1e-9)
    assert 1e-3 < abs(found.errors).max() < 0.03


@pytest.mark.parametrize("kind", [mc.Heston, mc.Merton])
@pytest.mark.filterwarnings("ignore:the (fit|search)")
def test_a_flat_surface_is_fitted(kind):
    found = mc.calibrate(kind, spot=100, strike=STRIKES, expiry=np.c_[EXPIRIES], implied_vol=0.2)
    assert abs(found.errors).max() < 1e-5


def test_what_the_quotes_cannot_settle_is_warned_of():
    with pytest.warns(RuntimeWarning, match="one expiry"):
        mc.calibrate(mc.Heston, **quotes_of(SV2[0], STRIKES, [1]))
    with pytest.warns(RuntimeWarning, match="left out of the fit.* strike 400"):
        found = mc.calibrate(mc.Heston, **quotes_of(SV1[0], [*STRIKES, 400], [0.5, 1]))
    assert abs(found.errors).max() < 1e-5


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        (mc.Heston, {"implied_vol": 20}, "Is it a percentage"),
        (mc.Heston, {"implied_vol": [0.2, 0.3]}, "one entry an option"),
        (mc.Heston, {"expiry": 365}, "in years, not days"),
        (mc.Heston, {"strike": [100] * 5}, "at least 5 different quotes for Heston, got 1"),
        (mc.Heston, {"rate": [0.01, 0.02, 0, 0, 0]}, "the same for all quotes of one expiry"),
        (mc.Heston, {"spot": -1}, "spot must be above 0"),
        (mc.GBM, {}, "one of Heston, Bates, SVCJ, Merton"),
    ],
)
def test_bad_quotes_are_named(kind, change, words):
    with pytest.raises(ValueError, match=words):
        mc.calibrate(
            kind, **{"spot": 100, "strike": STRIKES, "expiry": 1, "implied_vol": 0.2} | change
        )


def assert_simulation_gives_the_fourier_prices(model, strikes, expiries):
    """104 comparisons at 4.5 errors raise a false alarm under once in 1,000 seeds."""
    options = [
        mc.European(strike=strike, expiry=expiry, kind="call" if strike > model.spot else "put")
        for strike, expiry in zip(strikes, expiries, strict=True)
    ]
    for option, found in zip(options, mc.price(options, model, paths=2**16, seed=1), strict=True):
        assert found.exact
        assert_within_error_bar(found, mc.analytic.price(option, model))
        assert found.stderr < 0.05 * found.value


def test_exact_simulation_holds_at_the_extreme_parameters_of_the_dax():
    grid = np.meshgrid(DAX_STRIKES, DAX_EXPIRIES)
    assert_simulation_gives_the_fourier_prices(DAX, *(each.ravel() for each in grid))


@needs_data
def test_the_dax_has_quantlibs_fit():
    found = mc.calibrate(mc.Heston, **dax_quotes())
    assert np.sum((100 * found.errors) ** 2) == pytest.approx(177.2, abs=0.05)
    for name in "v0", "kappa", "theta", "sigma", "rho":
        assert getattr(found.model, name) == pytest.approx(getattr(DAX, name), rel=0.004)
    assert_simulation_gives_the_fourier_prices(found.model, found.strike, found.expiry)


@pytest.mark.filterwarnings("ignore:the (fit|search)")
def test_svcj_keeps_the_start_that_leads_furthest_though_it_begins_slowly():
    """SciPy's trust-region search from the same starts reaches 0.00081, and Bates only 0.0022."""
    quotes = {"strike": [80, 90, 100, 110], "implied_vol": [0.25, 0.22, 0.2, 0.19]}
    found = mc.calibrate(mc.SVCJ, spot=100, expiry=[[0.5], [1], [2]], **quotes)
    assert np.sqrt(np.mean(found.errors**2)) < 0.00082
