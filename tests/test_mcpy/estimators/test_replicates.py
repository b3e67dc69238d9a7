"""A chosen number of replicates, and McDonald's single stratified set."""

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from cases import SV1, ZOO, early_on, option_on
from truth import FALSE_ALARM, assert_mean, assert_within_error_bar, black_scholes

STOCK, CALL = mc.GBM(spot=40, vol=0.3, rate=0.08), mc.European(strike=40, expiry=1)
TRUE = black_scholes(40, 40, 1, 0.09, 0.08)


def repeated(product, count, **options):
    return [mc.price(product, STOCK, seed=seed, threads=1, **options) for seed in range(count)]


def assert_covers(runs, true):
    misses = sum(not low <= true <= high for low, high in (each.interval() for each in runs))
    assert stats.binomtest(misses, len(runs), 0.05, "greater").pvalue > FALSE_ALARM


def test_one_replicate_has_mcdonalds_standard_deviation_and_a_cautious_error():
    """He found 0.042 in 100 runs. The band allows for the heavy tail of the last stratum."""
    runs = repeated(CALL, 400, paths=200, sampling="stratified", replicates=1)
    values, errors = np.array([(each.value, each.stderr) for each in runs]).T
    assert {each.paths for each in runs} == {200}
    assert 0.03 < values.std() < 0.06 < np.sqrt(np.mean(errors**2)) < 0.12
    assert_mean(values, TRUE)
    assert_covers(runs, TRUE)


def test_the_error_is_that_of_collapsing_neighbours_with_one_path_in_each_stratum():
    seen = []

    def noisy(paths):
        seen.append(paths.spot.copy())
        return paths.spot[:, 0]

    product = mc.Custom(dates=[0.5, 1], payoff=noisy)
    found = mc.price(product, STOCK, paths=200, replicates=1, seed=1, threads=1)
    first, last = seen[-1][np.argsort(seen[-1][:, 1])].T
    strata = 200 * stats.norm.cdf((np.log(last / 40) - 0.035) / 0.3)
    assert strata.astype(int).tolist() == list(range(200))
    pairs = np.exp(-0.08) * first.reshape(100, 2)
    assert found.stderr == pytest.approx(np.linalg.norm(np.diff(pairs)) / 200)
    assert found.value == pytest.approx(pairs.mean())


def test_many_strata_keep_their_small_error():
    found = mc.price(CALL, STOCK, paths=2**20 - 1, replicates=1, seed=1)
    assert (found.paths, found.stderr < 1e-4) == (2**20, True)
    assert_within_error_bar(found, TRUE)


@pytest.mark.parametrize(("replicates", "paths"), [(1, 200), (1, 4096), (2, 1024), (8, 1024)])
@pytest.mark.parametrize("strike", [41.43, 55])
@pytest.mark.costly
def test_a_digitals_step_does_not_hide_between_strata(replicates, paths, strike):
    true = np.exp(-0.08) * stats.norm.cdf((np.log(40 / strike) + 0.035) / 0.3)
    digital = mc.Digital(strike=strike, expiry=1)
    runs = repeated(digital, 150, paths=paths, replicates=replicates, reduction=())
    assert min(each.stderr for each in runs) > 1e-5
    assert_covers(runs, true)


@pytest.mark.parametrize("replicates", [1, 2, 3])
def test_a_model_with_few_outcomes_never_gives_an_error_of_zero(replicates):
    model = mc.Empirical(spot=40, returns=[-0.2, 0.03, 0.12], period=1)
    runs = [mc.price(CALL, model, paths=1000, replicates=replicates, seed=s) for s in range(100)]
    assert min(each.stderr for each in runs) > 1e-5
    assert_covers(runs, mc.analytic.price(CALL, model))


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.costly
def test_one_replicate_serves_every_model(name):
    model = ZOO[name]
    for product in option_on(model), early_on(model)["Bermudan"]:
        usual = mc.price(product, model, paths=2**13, seed=2)
        found = mc.price(product, model, paths=2**13, seed=1, replicates=1)
        assert_within_error_bar(found, usual.value, 4.5 * usual.stderr + 0.003 * usual.value)


@pytest.mark.parametrize(
    ("sampling", "paths"), [("stratified", 1010), ("lhs", 1010), ("auto", 1280)]
)
def test_the_paths_are_rounded_up_and_the_interval_knows_the_replicates(sampling, paths):
    model, call, true = SV1
    found = mc.price(
        call, model, paths=1001, seed=1, sampling=sampling, replicates=10, reduction=()
    )
    low, high = found.interval(1 - FALSE_ALARM)
    assert (found.paths, low < true < high) == (paths, True)
    assert found.interval()[1] - found.value == pytest.approx(stats.t.ppf(0.975, 9) * found.stderr)


@pytest.mark.parametrize("replicates", [1, 20])
def test_a_tolerance_is_met_or_stops_at_the_cap(replicates):
    options = {"seed": 1, "replicates": replicates}
    found = mc.price(CALL, STOCK, tol=2e-4, **options)
    assert found.stderr <= 2e-4
    assert found == mc.price(CALL, STOCK, paths=found.paths, **options)
    with pytest.warns(RuntimeWarning, match="at the cap"):
        assert mc.price(CALL, STOCK, tol=1e-9, paths=9001, **options).paths <= 9001


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"replicates": 0}, "replicates must be at least 1, got 0"),
        ({"replicates": 1.5}, "replicates must be a whole number"),
        ({"replicates": 10**6}, "replicates must be at most 10,000"),
        ({"replicates": 1, "sampling": "sobol"}, "at least 2 with sampling='sobol'"),
        ({"replicates": 1, "sampling": "lhs"}, "at least 2 with sampling='lhs'"),
        ({"replicates": 1, "sampling": "pseudo"}, "left out with sampling='pseudo'"),
        ({"replicates": 8, "sampling": "antithetic"}, "left out with sampling='antithetic'"),
        ({"replicates": 8, "tol": 0.1}, "1 or at least 16 with tol, got 8"),
        ({"replicates": 8, "paths": 7}, "paths for 8 replicates must be at least 8, got 7"),
        ({"replicates": 1, "paths": 2**31}, "paths must be at most 1,073,741,824 for each"),
    ],
)
def test_replicates_that_give_no_reliable_error_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        mc.price(CALL, STOCK, **options)
