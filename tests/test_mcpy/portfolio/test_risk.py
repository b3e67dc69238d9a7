import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mcpy as mc
from cases import ZOO, early_on, products_on
from truth import assert_within_error_bar, black_scholes

GBM = mc.GBM(spot=100, vol=0.3, rate=0.05, premium=0.06)
HORIZON = 0.25


def risk(product, model=GBM, **options):
    return mc.risk(product, model, **{"horizon": HORIZON, "seed": 1, "paths": 2**13, **options})


def assert_tail(found, profit, level, rising=True, tolerance=0.0):
    """Check the tail of a profit that is monotone in GBM's price at the horizon."""
    probabilities = (1 - level) * np.append(1, (np.arange(200) + 0.5) / 200)
    scores = stats.norm.ppf(probabilities) * (1 if rising else -1)
    losses = -profit(100 * np.exp((0.11 - 0.045) * HORIZON + 0.3 * math.sqrt(HORIZON) * scores))
    assert_within_error_bar(found.var, losses[0], tolerance)
    assert_within_error_bar(found.shortfall, losses[1:].mean(), tolerance)
    assert found.var.stderr < 0.03 * losses[0]


@pytest.mark.parametrize("level", [0.9, 0.99])
def test_a_share_has_the_lognormal_figures(level):
    found = risk(None, level=level, paths=2**18)
    pnl = stats.lognorm(0.15, loc=-100, scale=100 * math.exp(0.065 * HORIZON))
    assert_tail(found, lambda spot: spot - 100, level)
    assert_within_error_bar(found.mean, pnl.mean())
    assert (found.std, found.skewness, found.kurtosis - 3) == pytest.approx(
        (pnl.std(), *pnl.stats("sk")), rel=0.01, abs=0.08
    )
    assert list(found.quantiles.values()) == pytest.approx(pnl.ppf(list(found.quantiles)), abs=1.5)


def test_intervals_cover():
    """At a true 94%, 175 or fewer of 200 has a probability of 1 in 3,000."""
    model, level = mc.OU(spot=0, level=0, kappa=0, vol=2), 0.95
    score = stats.norm.ppf(level)
    runs = [risk(None, model, level=level, paths=4000, seed=seed) for seed in range(200)]
    for name, truth in ("var", score), ("shortfall", stats.norm.pdf(score) / (1 - level)):
        intervals = [getattr(each, name).interval() for each in runs]
        assert 175 < sum(low < truth < high for low, high in intervals) < 200


def test_a_call_is_valued_at_the_horizon_by_its_formula():
    today = black_scholes(100, 100, 1, 0.09, 0.05)
    found = risk(mc.European(strike=100, expiry=1), paths=2**16)
    assert_tail(found, lambda s: black_scholes(s, 100, 0.75, 0.09 * 0.75, 0.05) - today, 0.99)
    assert "inner" not in found.var.method


def test_inner_paths_agree_with_that_formula():
    call = mc.Custom(dates=[1], payoff=lambda paths: (paths.spot[:, 0] - 100).clip(0))
    today, found = black_scholes(100, 100, 1, 0.09, 0.05), risk(call, inner=64)
    assert_tail(found, lambda s: black_scholes(s, 100, 0.75, 0.09 * 0.75, 0.05) - today, 0.99)
    assert "64 inner paths" in found.var.method


def test_an_american_put_agrees_with_a_tree():
    put = mc.American(strike=100, expiry=1, kind="put")

    def profit(spots):
        knots, later = np.linspace(spots.min(), spots.max(), 12), replace(put, expiry=0.75)
        values = [mc.analytic.binomial(later, replace(GBM, spot=each), 400) for each in knots]
        return np.interp(spots, knots, values) - mc.analytic.binomial(put, GBM, 1000)

    assert_tail(risk(put, level=0.95, paths=2**11, inner=32), profit, 0.95, False, 0.05)


def test_what_is_best_exercised_today_only_earns_interest():
    with pytest.warns(RuntimeWarning, match="best exercised today"):
        found = risk(mc.American(strike=200, expiry=1, kind="put"), paths=1000)
    assert found.var.value == pytest.approx(-100 * math.expm1(0.05 * HORIZON))


def test_what_has_been_paid_earns_interest():
    found = risk(mc.Digital(strike=100, expiry=0.1, cash=10), horizon=2)
    today = mc.analytic.price(mc.Digital(strike=100, expiry=0.1, cash=10), GBM)
    assert np.unique(found.pnl.round(9)) == pytest.approx(
        [-today, 10 * math.exp(0.05 * 1.9) - today], abs=1e-3
    )


def test_a_knock_out_before_the_horizon_loses_the_whole_price():
    option = mc.Barrier(strike=100, expiry=1, barrier=90, style="down-out", monitoring=[0.1, 1])
    found = risk(option, paths=2**12, inner=16)
    hit = stats.norm.cdf((math.log(0.9) - 0.0065) / (0.3 * math.sqrt(0.1)))
    assert np.mean(found.pnl == found.pnl.min()) == pytest.approx(hit, abs=0.025)
    assert_within_error_bar(found.var, mc.price(option, GBM, seed=2).value, 1e-3)


CELLS = [("GBM", kind) for kind in products_on(GBM) | early_on(GBM)]
CELLS += [(name, kind) for name in list(ZOO)[1:] for kind in ("Custom", "Bermudan")]


@pytest.mark.filterwarnings("ignore:the noise of")
@pytest.mark.parametrize(("name", "kind"), CELLS)
@pytest.mark.costly
def test_with_no_premium_every_product_earns_the_interest_rate(name, kind):
    model = replace(ZOO[name], premium=0, **{"vol_premium": 0} if name == "HullWhiteSV" else {})
    product = (products_on(model) | early_on(model))[kind]
    options = {"scheme": "qe"} if "qe" in model._schemes else {}
    options["steps"] = 8 if options or name == "HullWhiteSV" else None
    found = risk(product, model, horizon=0.375, inner=2, paths=2**12, **options)
    price = mc.price(product, model, paths=2**12, seed=2, **options)
    assert_within_error_bar(found.mean, price.value * math.expm1(0.375 * model.rate))
    assert found.mean.stderr < 0.05 * abs(price.value)


def test_with_nothing_random_the_profit_is_deterministic():
    found = risk(None, replace(GBM, vol=0))
    assert found.var.value == pytest.approx(-100 * math.expm1(0.11 * HORIZON))
    assert (found.var.stderr, found.std, found.skewness) == (0, 0, 0)


def test_threads_change_no_bit():
    asian = mc.Asian(strike=100, fixings=[0.2, 1])
    one, three = (risk(asian, inner=16, threads=threads) for threads in (1, 3))
    assert one.pnl.tolist() == three.pnl.tolist()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level": 99}, "level must be strictly between 0 and 1, such as 0.99, got 99. Is it a p"),
        ({"horizon": 0}, "horizon must be"),
        ({"paths": 100}, "paths must be at least 500 for a level of 0.99"),
        ({"paths": 1e12}, "whose profits need 100,000 GB"),
        ({"inner": 1}, "inner must be"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        risk(None, **options)


def test_it_prints_a_line_for_each_figure():
    found = risk(None, paths=1000)
    lines = dict(line.split(maxsplit=1) for line in str(found).splitlines())
    assert (lines["var"], lines["std"]) == (str(found.var), f"{found.std:.4g}")
    assert f"0.01: {found.quantiles[0.01]:.4g}" in lines["quantiles"]
