import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mcpy as mc
from cases import ANDERSEN, SAMPLINGS, SCHEMES, SV1, ZOO, option_on
from mcpy.engine.design import choose_design
from truth import LIMIT, assert_distribution, assert_mean

BROWNIAN = mc.OU(spot=0, level=0, kappa=0, vol=1)


@pytest.mark.parametrize("sampling", SAMPLINGS[1:])
@pytest.mark.parametrize("dates", [1, 7, 300])
def test_the_bridge_gives_independent_increments_on_uneven_dates(sampling, dates):
    """300 dates are more than the points have dimensions."""
    lengths = np.random.default_rng(1).lognormal(0, 2, dates)
    spot = mc.simulate(BROWNIAN, lengths.cumsum(), paths=2**13, seed=1, sampling=sampling).spot
    z = (np.diff(spot, prepend=0) / np.sqrt(lengths))[:: 1 + (sampling == "antithetic")]
    errors = (z.T @ z / len(z) - np.eye(dates)) * np.sqrt(len(z))
    # A few pairs of Sobol's far dimensions are less even than random points would be.
    assert abs(errors).max() < (15 if (sampling, dates) == ("sobol", 300) else 8.5)
    assert dates < 300 or errors.std() < 1.1
    assert_distribution(z[:, dates // 2], "norm")


@pytest.mark.parametrize(("sampling", "paths"), [("stratified", 200), ("lhs", 77), ("sobol", 512)])
def test_the_last_price_has_one_path_in_each_stratum(sampling, paths):
    spot = mc.simulate(BROWNIAN, [0.1, 0.5, 1], paths=paths, seed=1, sampling=sampling).spot
    assert sorted((special.ndtr(spot[:, -1]) * paths).astype(int)) == list(range(paths))


def test_antithetic_rows_are_opposite_even_for_an_odd_count():
    spot = mc.simulate(BROWNIAN, [0.5, 1], paths=1001, seed=1, sampling="antithetic").spot
    assert spot.shape == (1001, 2)
    assert np.array_equal(spot[:-1:2], -spot[1::2])


@pytest.mark.parametrize("case", [SV1, ANDERSEN], ids=["SV1", "Andersen"])
@pytest.mark.parametrize("times", [[0.5], [1e-8], [0.01, 0.02, 0.5]], ids=str)
@pytest.mark.costly
def test_hestons_variance_by_inversion_has_the_noncentral_chi_square_distribution(case, times):
    model, decay = case[0], np.exp(-case[0].kappa * times[-1])
    scale = model.sigma**2 * -np.expm1(-model.kappa * times[-1]) / (4 * model.kappa)
    freedom = 4 * model.kappa * model.theta / model.sigma**2
    distribution = stats.ncx2(freedom, model.v0 * decay / scale)
    variance = mc.simulate(model, times, paths=2**13, seed=1, sampling="sobol").variance
    assert_distribution(variance[:, -1] / scale, distribution.cdf)


@pytest.mark.parametrize(("name", "scheme"), SCHEMES)
@pytest.mark.costly
def test_every_scheme_has_the_same_distribution_under_sobol_points(name, scheme):
    """The errors of Sobol points are smaller, so this tolerance is wider than it need be."""
    paths = 2**10 if scheme == "broadie-kaya" else 2**15
    options = {"paths": paths, "seed": 1, "scheme": scheme, "steps": 8}
    plain, even = (
        mc.simulate(ZOO[name], [0.5, 1], sampling=each, **options) for each in ("pseudo", "sobol")
    )
    for state in {row.name for row in ZOO[name]._state}:
        gap = (getattr(plain, state) - getattr(even, state)).reshape(paths, -1)
        assert_mean(gap[:, -1], 0)
        assert_mean(
            (getattr(plain, state) ** 2 - getattr(even, state) ** 2).reshape(paths, -1)[:, 0], 0
        )


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("name", ["GBM", "SVCJ"])
def test_any_number_of_threads_gives_the_same_bits(name, sampling):
    options = {"paths": 70_001 if name == "GBM" else 5001, "seed": 0, "sampling": sampling}
    model = ZOO[name]
    assert len({mc.price(option_on(model), model, threads=n, **options) for n in (1, 2, 5)}) == 1


@given(st.sampled_from(SAMPLINGS), st.integers(4, 10**15))
def test_a_design_rounds_the_paths_by_little_and_leaves_enough_units(sampling, paths):
    up, down = (choose_design(sampling, paths, down=down) for down in (False, True))
    assert (
        min(paths / 1.02, paths - 63)
        <= down.paths
        <= paths
        <= up.paths
        <= max(paths * 1.02, paths + 63)
    )
    assert up.units >= min(paths // 2, 64)
    assert all(choose_design(sampling, each.paths) == each for each in (up, down))


def test_an_interval_has_the_degrees_of_freedom_of_the_replicates():
    model = ZOO["GBM"]
    estimate = mc.price(option_on(model), model, paths=4096, seed=1, reduction=())
    low, high = estimate.interval()
    assert (high - low) / 2 / estimate.stderr == pytest.approx(stats.t.ppf(0.975, 63))
    assert (
        abs(estimate.value - mc.analytic.price(option_on(model), model)) < LIMIT * estimate.stderr
    )
