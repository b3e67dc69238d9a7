from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import OIL, SV1, ZOO
from mcpy.models.capabilities import is_lognormal
from truth import assert_within_error_bar

GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)
EXPLOSIVE = mc.Heston(spot=100, v0=0.09, kappa=0.5, theta=0.09, sigma=1, rho=0.7)
UNCORRELATED = mc.Heston(spot=100, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=0)
PRICERS = [mc.price, mc.reference.price]


@pytest.mark.parametrize(
    ("model", "product", "reduction"),
    [
        (GBM, mc.European(strike=105, expiry=1), ()),
        (mc.GBM(spot=100, vol=1.5), mc.European(strike=100, expiry=10), ()),
        (mc.GBM(spot=100, vol=1), mc.European(strike=100, expiry=3.9), ()),
        (SV1[0], SV1[1], "conditional"),
        (EXPLOSIVE, mc.European(strike=100, expiry=10), "conditional"),
        (ZOO["Marlim"], mc.European(strike=18, expiry=5), "conditional"),
    ],
)
@pytest.mark.one_build
@pytest.mark.costly
def test_95_percent_intervals_cover_95_percent_of_the_time(model, product, reduction):
    """A true rate of 95% fails this 4 times in 10,000, and one of 88% passes 4 times in 100."""
    truth = mc.analytic.price(product, model)
    intervals = [
        mc.price(
            product, model, paths=1000, seed=seed, sampling="pseudo", reduction=reduction
        ).interval()
        for seed in range(400)
    ]
    assert 0.91 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.985


@pytest.mark.parametrize("price", PRICERS)
def test_a_call_of_infinite_variance_goes_by_parity_and_says_so(price):
    call = mc.European(strike=100, expiry=10)
    estimate = price(call, EXPLOSIVE, paths=20_000, seed=1, reduction=())
    assert "parity" in estimate.method
    assert_within_error_bar(estimate, mc.analytic.price(call, EXPLOSIVE))
    assert "parity" not in price(SV1[1], SV1[0], paths=1000, seed=1).method


@pytest.mark.parametrize(
    "product", [mc.European(strike=300, expiry=1), mc.Digital(strike=300, expiry=1)]
)
def test_no_path_paying_is_a_warning_and_not_a_confident_zero(product):
    with pytest.warns(RuntimeWarning, match="too few of the 10,112 paths pay") as caught:
        estimate = mc.price(product, GBM, paths=10_000, seed=1, reduction=())
    assert caught[0].filename == __file__
    assert estimate.value == 0 < mc.analytic.price(product, GBM) < estimate.interval()[1]


@pytest.mark.filterwarnings("ignore:too few")
@pytest.mark.parametrize(
    ("model", "product"),
    [
        (mc.GBM(spot=100, vol=0.9), mc.European(strike=3000, expiry=1)),
        (mc.GBM(spot=100, vol=0.5), mc.European(strike=400, expiry=1)),
        (mc.GBM(spot=100, vol=0.5), mc.European(strike=20, expiry=1, kind="put")),
        (UNCORRELATED, mc.European(strike=500, expiry=0.5, kind="put")),
        (UNCORRELATED, mc.European(strike=30, expiry=0.5)),
        *[
            (mc.Merton(spot=100, vol=0.2, jump_rate=rate, jump_return=k, jump_vol=0.1), product)
            for rate, k in [(1e-4, -1), (0.002, -0.5), (0.01, 1), (0.06, -0.3)]
            for product in (mc.European(strike=100, expiry=1), mc.Digital(strike=80, expiry=1))
        ],
    ],
)
@pytest.mark.one_build
@pytest.mark.costly
def test_intervals_still_cover_where_rare_paths_carry_the_price(model, product):
    """They may be too wide here. A true rate of 93% fails this 3 times in 10,000."""
    truth = mc.analytic.price(product, model)
    options = {"paths": 500, "reduction": () if is_lognormal(model) else "conditional"}
    intervals = [mc.price(product, model, seed=seed, **options).interval() for seed in range(200)]
    assert np.mean([low <= truth <= high for low, high in intervals]) >= 0.86


CRASHES = mc.Merton(spot=100, vol=0.15, jump_rate=0.5, jump_return=-0.1, jump_vol=0.03)


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (mc.Marlim(**OIL, jump_rate=0.25), mc.European(strike=45, expiry=1 / 12)),
        (CRASHES, mc.European(strike=80, expiry=1 / 52, kind="put")),
        (replace(CRASHES, jump_rate=[0.1] * 5), mc.European(strike=80, expiry=1 / 52, kind="put")),
        (CRASHES, mc.Digital(strike=75, expiry=1 / 52, kind="put")),
    ],
)
@pytest.mark.one_build
def test_a_price_that_rests_on_a_second_jump_is_warned_of_and_covered(model, product):
    """Hundreds of paths have one jump, and on their own would give a tiny error."""
    truth = mc.analytic.price(product, model)
    with pytest.warns(RuntimeWarning, match="too few") as caught:
        intervals = [
            mc.price(product, model, paths=1e4, seed=n, reduction="conditional").interval()
            for n in range(50)
        ]
    assert len(caught) == 50
    assert np.mean([low <= truth <= high for low, high in intervals]) >= 0.8


def test_a_rare_ruin_adds_no_more_error_than_the_option_can_lose():
    model = replace(CRASHES, vol=0.2, jump_rate=0.01, jump_return=-1)
    estimate = mc.price(mc.European(strike=113, expiry=1 / 12), model, paths=10_000, seed=1)
    assert estimate.stderr == pytest.approx(estimate.value * np.sqrt(0.01 / 12 / 10_000), rel=0.5)


def test_every_path_paying_still_leaves_an_error():
    digital = mc.Digital(strike=35, expiry=1)
    estimate = mc.price(digital, GBM, paths=10_000, seed=1)
    assert estimate.interval()[0] < mc.analytic.price(digital, GBM) < estimate.value


def test_a_variance_that_survives_on_few_paths_is_warned_of():
    model = mc.Heston(spot=100, v0=1e-4, kappa=0.001, theta=5e-4, sigma=2, rho=0)
    put = mc.European(strike=103, expiry=1, kind="put")
    with pytest.warns(RuntimeWarning, match="keep any variance"):
        estimate = mc.price(put, model, paths=2000, seed=1)
    assert_within_error_bar(estimate, mc.analytic.price(put, model))


@pytest.mark.parametrize("price", PRICERS)
@pytest.mark.parametrize(
    ("vol", "expiry"), [(1e-5, 0.5 / 365), (0.2, 0), (0, 0.5 / 365), (1e-200, 1)]
)
def test_with_nothing_random_left_the_price_is_the_payoff(price, vol, expiry):
    call, model = mc.European(strike=111, expiry=expiry), mc.GBM(spot=111.205, vol=vol)
    assert price(call, model, paths=1000, seed=1).value == pytest.approx(0.205, abs=1e-5)
    assert mc.analytic.price(call, model) == pytest.approx(0.205, abs=1e-12)


@pytest.mark.parametrize("price", PRICERS)
@pytest.mark.parametrize("reduction", [(), "conditional"])
@pytest.mark.parametrize(
    "model",
    [
        mc.GBM(spot=100, vol=0, rate=0.05, div=0.01),
        mc.Heston(spot=100, v0=0, kappa=2, theta=0, sigma=1, rho=-0.5, rate=0.05, div=0.01),
    ],
)
def test_a_certain_forward_gives_its_discounted_payoff_with_no_error(price, reduction, model):
    for product, value in [
        (mc.European(strike=90, expiry=2), 100 * np.exp(-0.02) - 90 * np.exp(-0.1)),
        (mc.European(strike=90, expiry=2, kind="put"), 0),
        (mc.Digital(strike=105, expiry=2), np.exp(-0.1)),
        (mc.Digital(strike=100, expiry=0), 0),
    ]:
        estimate = price(product, model, paths=1000, seed=1, reduction=reduction)
        assert (estimate.value, estimate.stderr) == (pytest.approx(value, rel=1e-13), 0)
        assert mc.analytic.price(product, model) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("price", PRICERS)
@pytest.mark.parametrize("model", [GBM, SV1[0]])
def test_a_strike_of_zero(price, model):
    for product, value in [
        (mc.European(strike=0, expiry=1), 100),
        (mc.European(strike=0, expiry=1, kind="put"), 0),
        (mc.Digital(strike=0, expiry=1), np.exp(-model.rate)),
        (mc.Digital(strike=0, expiry=1, kind="put"), 0),
    ]:
        assert_within_error_bar(price(product, model, paths=10_000, seed=1), value, 1e-15)
        assert mc.analytic.price(product, model) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("paths", [3, 10, 15, 259])
def test_a_formula_has_no_error_where_the_paths_fill_no_whole_vector(paths):
    model = mc.OU(spot=-1, level=0.5, kappa=0.3, vol=2, rate=0.04)
    for strike in np.linspace(0, 20, 41):
        call = mc.European(strike=strike, expiry=4)
        estimate = mc.price(call, model, paths=paths, seed=1, reduction="conditional")
        assert estimate.stderr == 0
        assert estimate.value == pytest.approx(mc.analytic.price(call, model), rel=1e-9)


def test_conditioning_a_lognormal_is_blacks_formula_and_auto_does_not():
    call = mc.European(strike=105, expiry=1)
    estimate = mc.price(call, GBM, paths=100, steps=3, reduction="conditional")
    assert (estimate.value, estimate.stderr) == (pytest.approx(8.021352, abs=1e-6), 0)
    assert mc.price(call, GBM, paths=1000, seed=1).stderr > 0.01


@pytest.mark.parametrize("scale", [1e-40, 1e-3, 1e6, 1e40])
def test_price_and_error_scale_with_the_currency(scale):
    def priced(unit):
        call, model = mc.European(strike=unit, expiry=1), mc.GBM(spot=unit, vol=0.2)
        estimate = mc.price(call, model, paths=1000, seed=1)
        return estimate.value / unit, estimate.stderr / unit

    assert priced(scale) == pytest.approx(priced(1), rel=1e-12)
