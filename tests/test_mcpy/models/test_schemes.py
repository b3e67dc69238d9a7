"""The schemes that leave a bias: how much, and the steps that they take."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mccore
import mcpy as mc
from cases import ANDERSEN, SV1, SV2, SVCJ, SVJ, ZOO
from truth import LIMIT, assert_mean, assert_within_error_bar

long = pytest.mark.long


@pytest.mark.parametrize(
    ("case", "reduction", "steps", "bias", "paths"),
    [
        (SV1, (), 10, 0.5348, 2**22),
        (SV1, (), 100, 0.1543, 2**20),
        (SV1, "conditional", 100, 0.1574, 2**20),
        (SV2, (), 10, 6.0489, 2**22),
        (SV2, (), 100, 2.1962, 2**19),
        (SV2, "conditional", 100, 2.1046, 2**19),
        (SVJ, (), 10, 0.5902, 2**21),
        (SVJ, (), 20, 0.2834, 2**21),
        (SVJ, (), 40, 0.1322, 2**21),
        (SVCJ, (), 10, -0.0148, 2**23),
        pytest.param(SV1, (), 200, 0.1003, 2**24, marks=long),
        pytest.param(SV1, (), 400, 0.0662, 2**24, marks=long),
        pytest.param(SV2, (), 200, 1.6413, 2**24, marks=long),
        pytest.param(SV2, (), 400, 1.2151, 2**24, marks=long),
        pytest.param(SVCJ, (), 20, -0.0090, 2**26, marks=long),
        pytest.param(SVCJ, (), 40, -0.0050, 2**26, marks=long),
    ],
)
@pytest.mark.one_build
@pytest.mark.costly
def test_eulers_bias_is_the_papers(case, reduction, steps, bias, paths):
    """Broadie and Kaya (2006), tables 1, 2 and 4 to 7. Theirs come from 40 million paths."""
    model, call, value = case
    estimate = mc.price(
        call, model, paths=paths, seed=1, scheme="euler", steps=steps, reduction=reduction
    )
    print(f"\n{steps} steps: {estimate.value - value:.4f} ± {estimate.stderr:.4f} for {bias}")
    assert not estimate.exact
    assert abs(estimate.value - value - bias) < LIMIT * estimate.stderr * np.sqrt(1 + paths / 4e7)


@pytest.mark.parametrize("reduction", [(), "conditional"])
def test_qe_has_next_to_no_bias_where_euler_has_much(reduction):
    model, call, value = ANDERSEN
    options = {"paths": 2**18, "seed": 1, "steps": 80, "reduction": reduction}
    assert_within_error_bar(mc.price(call, model, scheme="qe", **options), value, 0.02)
    assert mc.price(call, model, scheme="euler", **options).value > value + 1


@pytest.mark.parametrize("rho", [-0.9, 0.5])
def test_qe_keeps_the_forward_even_in_one_step(rho):
    model = replace(ANDERSEN[0], rho=rho, v0=0.3)
    for sigma in 0.2, 0.9:  # one for each of its branches
        paths = mc.simulate(
            replace(model, sigma=sigma), [1], paths=2**20, seed=1, scheme="qe", steps=1
        )
        assert_mean(paths.spot, 100)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "qe"])
@pytest.mark.parametrize("name", ["Heston", "Bates", "SVCJ"])
@pytest.mark.parametrize("reduction", [(), "conditional"])
@pytest.mark.one_build
def test_with_its_default_steps_a_scheme_is_near_the_truth(name, scheme, reduction):
    model, put = replace(ZOO[name], sigma=0.3), mc.European(strike=95, expiry=0.25, kind="put")
    estimate = mc.price(put, model, paths=2**17, seed=1, scheme=scheme, reduction=reduction)
    assert f"{scheme} scheme, {16 if scheme == 'qe' else 63} steps" in estimate.method
    assert_within_error_bar(estimate, mc.analytic.price(put, model), 0.01)


@pytest.mark.parametrize("change", [{"sigma": 0}, {"sigma": 1e-10}, {"kappa": 0}, {"rho": -1}])
@pytest.mark.parametrize("scheme", ["euler", "milstein", "qe"])
@pytest.mark.costly
def test_a_parameter_at_its_limit_gives_the_limits_price(change, scheme):
    model, call = replace(ZOO["Heston"], **{"sigma": 0.2, **change}), SV1[1]
    estimate = mc.price(call, model, paths=2**16, seed=1, scheme=scheme, steps=100)
    assert_within_error_bar(estimate, mc.analytic.price(call, model), 0.02)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1)])
def test_strong_orders_under_gbm(scheme, order):
    def error(steps):
        ours, exact = (
            mc.simulate(ZOO["GBM"], [1], paths=4000, seed=1, scheme=each, steps=steps).spot
            for each in (scheme, "exact")
        )
        return np.abs(ours - exact).mean()

    assert np.log(error(16) / error(256)) / np.log(16) == pytest.approx(order, abs=0.05)


def test_one_step_of_the_variance_is_eulers_or_milsteins_formula():
    model = replace(ZOO["Heston"], sigma=0.1)
    euler, milstein = (
        mc.simulate(model, [0.1], paths=100, seed=1, scheme=scheme, steps=1).variance
        for scheme in ("euler", "milstein")
    )
    dw = (euler - 0.06 - 1.5 * (0.04 - 0.06) * 0.1) / (0.1 * np.sqrt(0.06))
    assert_allclose(milstein, euler + 0.1**2 / 4 * (dw**2 - 0.1), rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "scheme", "least"),
    [
        (replace(ZOO["Merton"], jump_rate=(30, 20)), "euler", 500),
        (replace(ZOO["Marlim"], jump_rate=3), "euler", 30),
        (replace(ZOO["Dias"], kappa=10), "euler", 51),
        (replace(ANDERSEN[0], rho=0.9, sigma=3), "qe", 23),
    ],
)
def test_steps_too_long_for_a_scheme_are_refused_with_a_count_that_works(model, scheme, least):
    with pytest.raises(ValueError, match=f"steps must be at least {least} for the '{scheme}'"):
        mc.simulate(model, [10], paths=10, scheme=scheme, steps=5)
    assert np.isfinite(mc.simulate(model, [10], paths=10, scheme=scheme, steps=least).spot).all()


def test_default_steps_stop_at_a_limit_and_say_so():
    with pytest.warns(RuntimeWarning, match="stops at 20,00. steps") as caught:
        mc.simulate(ZOO["GBM"], [200], paths=2, scheme="euler")
    assert caught[0].filename == __file__


@pytest.mark.parametrize("theta", [0.04, 0.2, 2])
def test_broadie_and_kayas_variance_is_the_chisquare_by_gs_and_gkm3(theta):
    """A run's first block has the twister that its key and two zeros seed."""
    model = mc.Heston(spot=100, v0=0.09, kappa=2, theta=theta, sigma=1, rho=-0.3)
    found = mc.simulate(model, [1], paths=100, seed=1, scheme="broadie-kaya").variance[:, 0]
    _, words, used, *_ = np.random.RandomState(
        [*np.random.SeedSequence(1).generate_state(4), 0, 0]
    ).get_state()
    stream, scale = mccore.Stream(), -np.expm1(-2) / 8
    stream.__setstate__({"format": 1, "words": words, "used": used})
    expected = stream.noncentral_chisquare(8 * theta, 0.09 * np.exp(-2) / scale, 100)
    assert found == pytest.approx(scale * expected, rel=1e-10)
