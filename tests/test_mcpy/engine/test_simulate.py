import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mccore
import mcpy as mc
from cases import ANDERSEN, SV1, SV2, ZOO
from truth import FALSE_ALARM, assert_distribution, assert_mean, heston_moment

GBM = mc.GBM(spot=100, vol=0.3, rate=0.05, div=0.02, premium=0.04)
each_scheme = pytest.mark.parametrize(
    ("scheme", "paths"), [("exact", 200_000), ("broadie-kaya", 10_000)]
)


def test_gbm_steps_are_independent_normals_with_the_right_drift():
    times = np.array([0, 0.1, 1, 5])
    steps = np.diff(np.log(mc.simulate(GBM, times, paths=200_000, seed=1).spot))
    normals = (steps - (0.03 - 0.045) * np.diff(times)) / (0.3 * np.sqrt(np.diff(times)))
    assert_distribution(normals.ravel(), stats.norm.cdf)
    assert_mean(normals[:, 2], 0)
    assert_mean(normals[:, 0] * normals[:, 1], 0)


@each_scheme
@pytest.mark.parametrize("times", [[1], [0.01, 0.3, 1.4], [1e-8], [50]], ids=str)
@pytest.mark.parametrize("model", [SV1[0], ANDERSEN[0]], ids=["SV1", "Andersen"])
@pytest.mark.costly
def test_heston_state_has_the_right_distribution_over_any_dates(model, times, scheme, paths):
    result = mc.simulate(model, times, paths=paths, seed=1, scheme=scheme)
    t, kappa, theta = times[-1], model.kappa, model.theta
    scale = -(model.sigma**2) * np.expm1(-kappa * t) / (4 * kappa)
    freedom = 4 * kappa * theta / model.sigma**2
    distribution = stats.ncx2(freedom, model.v0 * np.exp(-kappa * t) / scale)
    kept = 5000 if t < 1e-6 else None  # SciPy is slow at a tiny time
    assert_distribution(result.variance[:kept, -1] / scale, distribution.cdf)
    mean_integral = theta * t - (model.v0 - theta) * np.expm1(-kappa * t) / kappa
    assert_mean(result.integrated_variance[:, -1], mean_integral)
    log_return = np.log(result.spot[:, -1] / 100) - model.rate * t
    for frequency in np.array([0.5, 2]) / np.sqrt(mean_integral):
        truth = heston_moment(model, 1j * frequency, t)
        assert_mean(np.cos(frequency * log_return), truth.real)
        assert_mean(np.sin(frequency * log_return), truth.imag)


@each_scheme
def test_variance_is_right_when_feller_fails(scheme, paths):
    variance = mc.simulate(ANDERSEN[0], [0.5], paths=paths, seed=1, scheme=scheme).variance
    assert_mean(variance, 0.04)
    assert_mean(variance < 1e-4, 0.652)


@pytest.mark.parametrize(
    ("model", "time"), [(SV1[0], 1), (SV1[0], 1 / 12), (SV2[0], 5), (ANDERSEN[0], 10)]
)
@pytest.mark.one_build
@pytest.mark.costly
def test_the_two_exact_schemes_sample_one_distribution(model, time):
    """These samples tell CDFs 0.013 apart; test_tables.py takes each to 1e-7."""
    tabulated = mc.simulate(model, [time], paths=400_000, seed=1)
    published = mc.simulate(model, [time], paths=40_000, seed=2, scheme="broadie-kaya")
    for state in ("spot", "variance", "integrated_variance"):
        ours, theirs = getattr(tabulated, state)[:, 0], getattr(published, state)[:, 0]
        assert stats.ks_2samp(ours, theirs).pvalue > FALSE_ALARM

    # And path by path: the published CDF, given each path's ends, makes our draws uniform.
    process = {"kappa": model.kappa, "theta": model.theta, "sigma": model.sigma, "dt": time}
    ends = zip(tabulated.variance[:10_000, 0], tabulated.integrated_variance[:, 0], strict=False)
    levels = [
        mccore.IntegratedVariance(**process, v_start=model.v0, v_end=v).cdf(i) for v, i in ends
    ]
    assert_distribution(levels, stats.uniform.cdf)


def test_tables_change_no_path():
    # One tile is too few for a table, and is the first tile of the longer run.
    direct, tabulated = (mc.simulate(SV1[0], [0.5, 1], paths=n, seed=1) for n in (256, 100_000))
    assert_allclose(tabulated.integrated_variance[:256], direct.integrated_variance, rtol=1e-5)
    assert not np.array_equal(tabulated.integrated_variance[:256], direct.integrated_variance)


def test_the_paths_are_those_that_price_averages():
    model, call, _ = SV1
    spot = mc.simulate(model, [1], paths=70_001, seed=1).spot
    payoffs = np.exp(-model.rate) * np.maximum(spot - 100, 0)
    estimate = mc.price(call, model, paths=70_001, seed=1, sampling="pseudo", reduction=())
    assert estimate.value == pytest.approx(payoffs.mean(), rel=1e-13)
    assert estimate.stderr == pytest.approx(stats.sem(payoffs, axis=None), rel=1e-12)


def test_no_path_repeats_within_a_run_or_between_seeds():
    spots = [mc.simulate(GBM, [1], paths=200_000, seed=seed).spot for seed in (0, 1, 2**64, 2**200)]
    assert np.unique(spots).size == 800_000


def test_threads_change_no_path():
    one, three = (mc.simulate(SV1[0], [0.5, 1], paths=50_000, seed=1, threads=n) for n in (1, 3))
    assert_array_equal(one.spot, three.spot)


def test_today_repeats_and_rounding_share_a_step():
    untidy = mc.simulate(SV1[0], [0, 0, 0.1 + 0.2, 0.3, 1, 1], paths=50, seed=1)
    tidy = mc.simulate(SV1[0], [0.3, 1], paths=50, seed=1)
    assert_array_equal(untidy.spot[:, 2:], tidy.spot[:, [0, 0, 1, 1]])
    assert (untidy.spot[:, :2] == 100).all()
    assert (untidy.integrated_variance[:, :2] == 0).all()
    assert untidy.times.tolist() == [0, 0, 0.1 + 0.2, 0.3, 1, 1]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([1, 0.5], "rising order, got 0.5 after 1"),
        ([-0.1, 1], "at least 0, got -0.1"),
        ([0.5, np.nan], "finite, got nan"),
        ([], "flat list"),
        ([[1, 2]], "flat list"),
    ],
)
def test_bad_dates_are_refused(times, words):
    with pytest.raises(ValueError, match=f"^times must be .*{words}"):
        mc.simulate(GBM, times, paths=10)


def test_a_request_too_big_for_the_machine_is_refused_with_its_size():
    with pytest.raises(ValueError, match="needs 8,000,000 GB"):
        mc.simulate(GBM, np.arange(1000), paths=1e12)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("OU", ["spot"]),
        ("Marlim", ["spot", "jumps"]),
        ("HullWhiteSV", ["spot", "variance", "integrated_variance"]),
        ("SVCJ", ["spot", "variance", "integrated_variance", "jumps"]),
    ],
)
def test_paths_are_plain_arrays_and_make_a_table(name, columns):
    paths = mc.simulate(ZOO[name], [0, 0.5, 1], paths=7, seed=1)
    table = paths.to_pandas()
    assert list(table) == columns
    for column in columns:
        assert type(getattr(paths, column)) is np.ndarray
        assert_array_equal(table[column].unstack("time"), getattr(paths, column), strict=True)
    assert table.loc[(4, 0.5), "spot"] == paths.spot[4, 1]


def test_each_asset_gets_a_column():
    paths = mc.simulate(ZOO["MultiGBM"], [0, 1], paths=7, seed=1)
    assert paths.to_pandas().loc[(4, 1)].to_dict() == {
        f"spot_{i}": paths.spot[4, 1, i] for i in range(3)
    }


def test_a_table_without_pandas_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        mc.simulate(GBM, [1], paths=1).to_pandas()


@pytest.mark.filterwarnings("ignore:.* a year. Is it a percentage")
def test_a_scheme_that_overflows_is_an_error_and_not_an_infinite_price():
    model = mc.Schwartz(spot=100, level=50, kappa=0.3, vol=30)
    with pytest.raises(OverflowError, match=r"euler scheme overflows .* more than 2 steps"):
        mc.simulate(model, [8, 24], paths=40, seed=1, scheme="euler", steps=1)


sizes = st.floats(0, 1e6) | st.floats(-14, 3).map(lambda power: 10**power)


@pytest.mark.filterwarnings("ignore:.* a year. Is it a percentage")
@given(
    st.builds(
        mc.Heston,
        spot=st.just(1),
        v0=sizes,
        kappa=sizes,
        theta=sizes,
        sigma=sizes,
        rho=st.floats(-1, 1),
    ),
    st.lists(sizes, min_size=1, max_size=3).map(sorted),
    st.sampled_from(["exact", "broadie-kaya"]),
)
def test_any_valid_model_gives_finite_paths(model, times, scheme):
    result = mc.simulate(model, times, paths=30, seed=1, scheme=scheme)
    for state in result.spot, result.variance, np.diff(result.integrated_variance, prepend=0):
        assert np.all(np.isfinite(state) & (state >= 0))


def test_a_count_that_cannot_be_drawn_does_not_hang_the_published_method():
    model = mc.Heston(spot=100, v0=0.0035, kappa=97, theta=0, sigma=8.5, rho=-1)
    assert not mc.simulate(model, [34], paths=100, seed=1, scheme="broadie-kaya").variance.any()
