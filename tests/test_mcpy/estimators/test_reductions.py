import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import OIL, SAMPLINGS, SV1, SVCJ, SVJ, ZOO, products_on
from mcpy.estimators.sample import regressed_mean
from truth import LIMIT, assert_within_error_bar

pytestmark = pytest.mark.one_build

MCDONALD = mc.GBM(spot=40, vol=0.3, rate=0.08)
MONTHLY = mc.Asian(strike=40, fixings=np.arange(1, 13) / 12)
PLAIN = {"sampling": "pseudo", "reduction": ()}
GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)


def std_dev_of_200(product, **options):
    estimate = mc.price(product, MCDONALD, paths=200 * 64, seed=1, **options)
    return estimate.stderr * math.sqrt(estimate.paths / 200)


def test_mcdonalds_figure_3():
    """Each of the 64 stratified replicates is one of his estimates, from 200 draws."""
    call = mc.European(strike=40, expiry=1)
    assert mc.analytic.price(call, MCDONALD) == pytest.approx(6.28, abs=0.005)
    assert std_dev_of_200(call, **PLAIN) == pytest.approx(0.606, rel=0.1)
    # The top stratum gives most of that error, so an estimate from 64 is good to about a fifth.
    assert std_dev_of_200(call, sampling="stratified", reduction=()) < 0.042 * 1.6
    assert std_dev_of_200(MONTHLY, **PLAIN) == pytest.approx(0.399, rel=0.1)
    assert std_dev_of_200(MONTHLY, sampling="pseudo", reduction="control") == pytest.approx(
        0.016, rel=0.15
    )
    assert_within_error_bar(mc.price(MONTHLY, MCDONALD, paths=2**14, seed=1), 3.679, 5e-4)


@pytest.mark.parametrize(
    ("count", "geometric", "arithmetic"),
    list(
        zip(
            [1, 3, 5, 10, 20, 40],
            [2.78, 1.94, 1.77, 1.65, 1.59, 1.56],
            [2.785, 1.978, 1.815, 1.693, 1.631, 1.600],  # from an independent calculation
            strict=True,
        )
    ),
)
def test_mcdonalds_table_3(count, geometric, arithmetic):
    asian = mc.Asian(strike=40, fixings=np.arange(1, count + 1) / (4 * count))
    formula = mc.analytic.price(replace(asian, average="geometric"), MCDONALD)
    assert formula == pytest.approx(geometric, abs=0.006)
    assert_within_error_bar(mc.price(asian, MCDONALD, paths=2**14, seed=1), arithmetic, 5e-4)


def test_auto_cuts_the_error_of_a_monthly_asian_a_hundredfold():
    auto, plain = (mc.price(MONTHLY, MCDONALD, paths=2**18, seed=1, **each) for each in ({}, PLAIN))
    assert auto.method == "exact scheme, Sobol, control"
    assert 100 * auto.stderr < plain.stderr


@pytest.mark.parametrize(
    ("model", "paths", "published", "stderr", "true"),
    [
        (SV1[0], 8600, 6.9708, 0.0088, 6.953918),
        (SVJ[0], 2800, 6.8978, 0.0149, 6.900902),
        (SVCJ[0], 3300, 7.0593, 0.0136, 7.062509),
    ],
    ids=["SV", "SVJ", "SVCJ"],
)
def test_broadie_and_kayas_forward_start_table(model, paths, published, stderr, true):
    option = mc.ForwardStart(reset=1, expiry=2)
    plain = mc.price(option, model, paths=10_000, seed=1, **PLAIN)
    assert plain.stderr == pytest.approx(0.079, rel=0.06)
    estimate = mc.price(
        option, model, paths=paths, seed=1, sampling="pseudo", reduction="conditional"
    )
    assert estimate.method.endswith("by the formula estimator")
    assert estimate.stderr < stderr  # it also integrates out the price's independent normal
    assert_within_error_bar(estimate, published, LIMIT * stderr)
    for each in plain, estimate:
        assert_within_error_bar(each, true)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_reductions_combine_with_each_other_and_every_sampling(sampling):
    model, put = ZOO["Merton"], mc.European(strike=100, expiry=1, kind="put")
    options = {"paths": 2**14, "seed": 1, "sampling": sampling}
    plain = mc.price(put, model, paths=2**14, seed=1, **PLAIN)
    for count in (1, 2, 3):
        for names in itertools.combinations(("conditional", "control", "importance"), count):
            estimate = mc.price(put, model, reduction=names, **options)
            assert estimate.method.endswith(" and ".join(names))
            assert estimate.stderr < 0.8 * plain.stderr
            assert_within_error_bar(estimate, mc.analytic.price(put, model))


CRASHES = mc.Merton(spot=100, vol=0.15, jump_rate=0.5, jump_return=-0.1, jump_vol=0.03)
MANY = mc.MultiGBM(spots=[100] * 20, vols=0.2, corr=0.3)


@pytest.mark.parametrize(
    ("product", "model"),
    [
        (mc.European(strike=300, expiry=1), GBM),
        (mc.European(strike=2, expiry=1, kind="put"), GBM),
        (mc.Digital(strike=1000, expiry=1), GBM),
        (mc.Digital(strike=-0.0, expiry=1, kind="put"), mc.OU(spot=9, level=9, kappa=1, vol=2)),
        (mc.Asian(strike=200, fixings=MONTHLY.fixings, average="geometric"), GBM),
        (
            mc.Barrier(strike=100, expiry=1, barrier=300, style="up-in", monitoring="continuous"),
            GBM,
        ),
        (mc.Lookback(strike=300, expiry=1, monitoring="continuous"), GBM),
        (mc.Basket(strike=300, expiry=1, weights=np.eye(20)[7]), MANY),
        (mc.European(strike=60, expiry=0.25, kind="put"), SV1[0]),
        (mc.Digital(strike=40, expiry=1, kind="put"), SV1[0]),
        (mc.European(strike=75, expiry=1 / 52, kind="put"), CRASHES),
        (mc.European(strike=45, expiry=1 / 12), mc.Marlim(**OIL, jump_rate=0.25)),
        (
            mc.European(strike=145, expiry=1),
            mc.Empirical(spot=100, returns=[-0.02, 0.02], period=0.02),
        ),
    ],
)
def test_importance_sampling_finds_a_price_that_no_path_would_reach(product, model):
    estimate, truth = (
        mc.price(product, model, paths=2**17, seed=1),
        mc.analytic.price(product, model),
    )
    assert "importance" in estimate.method
    assert estimate.stderr < 0.02 * truth
    assert_within_error_bar(estimate, truth)


@pytest.mark.parametrize(
    ("product", "model"),
    [
        (
            mc.Rainbow(strike=220, expiry=1, on="max"),
            mc.MultiGBM(spots=[100, 100], vols=[0.2, 0.18], corr=0),
        ),
        (
            mc.Asian(strike=130, fixings=[1 / 12, 2 / 12, 3 / 12], average="geometric"),
            replace(CRASHES, jump_vol=0.15),
        ),
        (mc.European(strike=140, expiry=1), SVCJ[0]),
    ],
    ids=["either asset", "a jump in any step", "any jump of the variance"],
)
def test_every_way_of_paying_is_sampled(product, model):
    """A way that is missed shows as an error far above that of the others, on one run in a few."""
    truth = mc.analytic.price(product, model)
    for seed in range(3):
        estimate = mc.price(product, model, paths=2**15, seed=seed)
        assert estimate.stderr < 0.03 * truth
        assert_within_error_bar(estimate, truth)


def test_what_no_shift_can_reach_is_warned_of():
    with pytest.warns(RuntimeWarning, match="too few"):
        estimate = mc.price(
            mc.European(strike=1e9, expiry=1), GBM, paths=4096, reduction="importance"
        )
    assert estimate.method.endswith("importance being of no use")


def test_hull_and_whites_constant_volatility_path_is_a_control():
    model, call = mc.HullWhiteSV(spot=1, v0=0.01, xi=1), mc.European(strike=1, expiry=0.5)
    options = {"paths": 2**14, "seed": 1, "steps": 90}
    plain, controlled = (
        mc.price(call, model, reduction=each, **options) for each in ((), "control")
    )
    assert 4 * controlled.stderr < plain.stderr
    assert_within_error_bar(controlled, 0.02763, 1e-5)  # Maya's table, recomputed


@pytest.mark.parametrize(
    "product",
    [
        mc.European(strike=0, expiry=1),
        mc.Asian(strike=0, fixings=[0.5, 1]),
        mc.Barrier(strike=100, expiry=1, barrier=1, style="down-out", monitoring=[0.5, 1]),
        mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, 0]),
    ],
)
def test_auto_takes_no_product_as_its_own_control(product):
    estimate = mc.price(product, GBM, paths=4096, seed=1)
    assert estimate.stderr > 1e-3


@pytest.mark.parametrize("kind", ["Asian", "Barrier", "Lookback", "Custom"])
def test_a_product_with_no_conditional_form_is_refused_with_what_works(kind):
    product = products_on(SV1[0])[kind]
    with pytest.raises(ValueError, match=f"for {kind} under Heston .* 'control' and 'importance'"):
        mc.price(product, SV1[0], reduction="conditional")


def test_the_reference_refuses_what_it_does_not_have():
    for option in {"sampling": "sobol"}, {"reduction": "control"}:
        with pytest.raises(ValueError, match="for the reference must be 'auto'"):
            mc.reference.price(SV1[1], GBM, **option)
        assert mc.crosscheck(SV1[1], GBM, paths=2**14, seed=1, **option).ok


def test_the_regression_is_the_jackknife_of_weighted_least_squares():
    rng = np.random.default_rng(1)
    misses, sizes = rng.normal(size=(2, 40)), rng.integers(3, 5, 40).astype(float)
    means = 5 + [2, -1] @ misses + rng.exponential(size=40)

    def intercept(kept):
        roots = np.sqrt(sizes[kept])
        design = np.vstack([np.ones(40), misses])[:, kept] * roots
        return np.linalg.lstsq(design.T, means[kept] * roots, rcond=None)[0]

    whole = intercept(slice(None))
    others = np.array([intercept(np.arange(40) != unit)[0] for unit in range(40)])
    fit = regressed_mean(means, misses, sizes)
    assert fit.mean == pytest.approx(40 * whole[0] - 39 * others.mean())
    assert fit.stderr == pytest.approx(np.sqrt(39 * others.var()))
    assert fit.betas == pytest.approx(whole[1:])
