from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import mcpy as mc
from cases import ANDERSEN, SV1, ZOO
from mcpy.analytic import price
from published import PUBLISHED
from truth import assert_within_error_bar, black_scholes, heston_moment

pytestmark = pytest.mark.one_build


@pytest.mark.parametrize(("model", "product", "value", "tolerance"), PUBLISHED)
def test_matches_the_published_price(model, product, value, tolerance):
    assert price(product, model) == pytest.approx(value, rel=0, abs=tolerance)


def test_keeps_relative_precision_far_out_of_the_money():
    model = mc.Heston(spot=100, v0=0.04, kappa=1, theta=0.04, sigma=1e-12, rho=-0.5)
    truth = black_scholes(100, 1000, 1, 0.04)  # 3e-30
    assert price(mc.European(strike=1000, expiry=1), model) == pytest.approx(truth, rel=1e-8, abs=0)


@pytest.mark.parametrize("sigma", [0, 1e-300, 1e-20, 1e-10, 1e-4])
@pytest.mark.parametrize("kappa", [0, 1e-12, 2])
def test_tends_to_black_scholes_on_the_integrated_variance(sigma, kappa):
    model = mc.Heston(spot=100, v0=0.04, kappa=kappa, theta=0.09, sigma=sigma, rho=-0.7, rate=0.03)
    variance = 0.18 + 0.05 * np.expm1(-2 * kappa) / kappa if kappa else 0.08
    truth = black_scholes(100, 110, 2, variance, 0.03)
    assert abs(price(mc.European(strike=110, expiry=2), model) - truth) < 1e-11 + 5 * sigma


def test_a_variance_that_has_barely_begun_to_grow():
    model = mc.Heston(spot=100, v0=0, kappa=1e-12, theta=1e4, sigma=1e-20, rho=-0.7)
    truth = black_scholes(100, 100, 1, 1e-8 / 2)
    assert price(mc.European(strike=100, expiry=1), model) == pytest.approx(truth, rel=1e-9)


def test_perfect_correlation_gives_a_chi_square_distribution():
    # With rho = 1 and kappa = sigma / 2, ln spot is (V - v0 - kappa theta t) / sigma.
    model = mc.Heston(spot=100, v0=0.04, kappa=0.25, theta=0.09, sigma=0.5, rho=1)
    scale = -(0.5**2) * np.expm1(-0.25) / (4 * 0.25)
    chi_square = stats.ncx2(4 * 0.25 * 0.09 / 0.25, 0.04 * np.exp(-0.25) / scale, scale=scale)
    for strike in (80, 90, 100, 150):
        truth = chi_square.sf(0.5 * np.log(strike / 100) + 0.04 + 0.25 * 0.09)
        assert price(mc.Digital(strike=strike, expiry=1), model) == pytest.approx(truth, abs=1e-11)


@pytest.mark.parametrize(
    ("field", "limit", "near"),
    [
        ("kappa", 0, 1e-11),
        ("theta", 0, 1e-13),
        ("v0", 0, 1e-12),
        ("rho", 1, 1 - 1e-11),
        ("rho", -1, -1 + 1e-11),
    ],
)
def test_is_continuous_at_each_limit(field, limit, near):
    model, call, _ = SV1
    at, beside = (price(call, replace(model, **{field: value})) for value in (limit, near))
    assert at == pytest.approx(beside, abs=1e-8)


@pytest.mark.parametrize(
    "order", [0.5 + 3j, 1.2 + 40j, -0.1 + 9j, 1.001 + 1e-3j, -20 + 50j, 20 + 50j]
)
@pytest.mark.parametrize("rho", [-1, -0.9, 0.8, 1])
def test_moments_solve_the_riccati_equations_wherever_the_contour_goes(order, rho):
    model = replace(ANDERSEN[0], rho=rho)
    ours = np.exp(model._log_moment(np.array([order]), 10))[0]
    assert ours == pytest.approx(heston_moment(model, order, 10), rel=1e-7, abs=0)


models = st.builds(
    mc.Heston,
    spot=st.just(100),
    v0=st.floats(0, 1),
    kappa=st.floats(0, 50),
    theta=st.floats(0, 1),
    sigma=st.floats(0, 5),
    rho=st.floats(-1, 1),
    rate=st.floats(-0.05, 0.1),
    div=st.floats(0, 0.1),
)


@given(models, st.floats(1, 1000), st.floats(0, 50))
def test_obeys_parity_and_a_digital_lies_between_its_call_spreads(model, strike, expiry):
    def call(at):
        return price(mc.European(strike=at, expiry=expiry), model)

    put = price(mc.European(strike=strike, expiry=expiry, kind="put"), model)
    forward = 100 * np.exp(-model.div * expiry) - strike * np.exp(-model.rate * expiry)
    assert call(strike) - put == pytest.approx(forward, abs=1e-9)
    digital = price(mc.Digital(strike=strike, expiry=expiry, cash=0.01), model)
    assert call(strike) - call(strike + 0.01) - 1e-9 <= digital
    assert digital <= call(strike - 0.01) - call(strike) + 1e-9


shares = st.floats(0, 1)
jumps = {"jump_rate": st.floats(0, 10), "jump_return": st.floats(-1, 1), "jump_vol": shares}
heston = {
    "spot": st.just(100),
    **dict.fromkeys(["v0", "theta"], st.floats(0.02, 0.5)),
    "kappa": st.floats(0.5, 10),
    "sigma": shares,
    "rho": st.floats(-0.9, 0.9),
}
pairs = st.tuples(shares, shares)
jump_models = (
    st.builds(mc.Bates, **heston, **jumps)
    | st.builds(mc.SVCJ, **heston, **jumps, var_jump_mean=shares, jump_slope=st.floats(-3, 0.9))
    | st.builds(
        mc.Marlim, spot=st.just(100), level=st.just(100), kappa=st.floats(0, 10),
        vol=st.floats(0.1, 1), jump_rate=st.floats(0, 5), jump_size=pairs, jump_sd=pairs,
        up_probability=shares,
    )
)  # fmt: skip


@given(jump_models, st.floats(40, 250), st.floats(0.2, 10))
@example(replace(ZOO["SVCJ"], sigma=0, rho=0.5, kappa=1, var_jump_mean=1, rate=0, div=0), 40, 1)
def test_under_jumps_the_tilted_contour_agrees_with_the_vertical_one(model, strike, expiry):
    """Lewis's (2001) formula, by brute force."""
    reach, diffusion = 2, replace(model, jump_rate=0)  # jumps only make the terms smaller
    while diffusion._log_moment(np.array([0.5 + 1j * reach]), expiry).real > -30:
        reach *= 2
    u = np.arange(0.05, reach, 0.1)
    moments = np.exp(np.nan_to_num(model._log_moment(0.5 + 1j * u, expiry), nan=-99))
    terms = (moments * (100 / strike) ** (1j * u)).real / (u**2 + 0.25)
    truth = 100 - np.sqrt(100 * strike) / np.pi * 0.1 * terms.sum()
    assert price(mc.European(strike=strike, expiry=expiry), model) == pytest.approx(truth, abs=1e-8)


def test_marlims_integral_holds_with_little_diffusion_and_says_so_where_it_cannot():
    model = mc.Marlim(
        spot=100, level=110, kappa=6, vol=0.02, jump_rate=6, jump_size=0.03, jump_sd=(0.1, 0.3)
    )
    call = mc.European(strike=105, expiry=0.5)
    assert_within_error_bar(mc.price(call, model, paths=2**20, seed=1), price(call, model))
    with pytest.raises(ValueError, match=r"no formula .* too little diffusion .*: use mcpy\.price"):
        price(call, replace(model, vol=0, jump_sd=0))
