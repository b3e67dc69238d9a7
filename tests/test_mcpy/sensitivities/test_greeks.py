import dataclasses
import math
from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import SV1, SV2, ZOO, products_on
from truth import LIMIT, assert_within_error_bar

pytestmark = pytest.mark.one_build

GBM = mc.GBM(spot=100, vol=0.2, rate=0.05, div=0.01)
CALL = mc.European(strike=105, expiry=1)
KNOCK_OUT = mc.Barrier(strike=100, expiry=1, barrier=130, style="up-out", monitoring="continuous")


def derivative(function, step, order=1):
    weights = [1, -8, 0, 8, -1] if order == 1 else [-1, 16, -30, 16, -1]
    return np.dot(weights, [function(k * step) for k in range(-2, 3)]) / 12 / step**order


def by_field(product, model, name, step=1e-3, order=1):
    def price(change):
        owner, field = name.split(".")
        terms = {"product": product, "model": model}
        terms[owner] = replace(terms[owner], **{field: getattr(terms[owner], field) + change})
        return mc.analytic.price(**terms)

    return derivative(price, step, order)


def earlier(product, time):
    names = {field.name for field in dataclasses.fields(product)} & {"expiry", "reset", "fixings"}
    dates = {name: getattr(product, name) for name in names if getattr(product, name) is not None}
    return replace(product, **{name: np.subtract(each, time) for name, each in dates.items()})


def true_greeks(product, model):
    def at_vol(change):
        return mc.analytic.price(product, replace(model, v0=(math.sqrt(model.v0) + change) ** 2))

    return {
        "delta": by_field(product, model, "model.spot", 0.02),
        "gamma": by_field(product, model, "model.spot", 0.02, order=2),
        "vega": derivative(at_vol, 1e-3)
        if hasattr(model, "v0")
        else by_field(product, model, "model.vol"),
        "theta": derivative(lambda time: mc.analytic.price(earlier(product, time), model), 1e-3),
        "rho": by_field(product, model, "model.rate"),
    }


def test_black_and_scholes_greeks_as_hull_prints_them():
    """Options, Futures, and Other Derivatives: the call of the chapter on the Greek letters."""
    found = mc.greeks(
        mc.European(strike=50, expiry=0.3846),
        mc.GBM(spot=49, vol=0.2, rate=0.05),
        paths=2**16,
        seed=1,
    )
    shown = {"delta": 0.522, "gamma": 0.066, "vega": 12.1, "theta": -4.31, "rho": 8.91}
    assert {name: each.value for name, each in found.items()} == pytest.approx(shown, rel=0.01)
    assert found["delta"].method.endswith("pathwise")
    assert found["gamma"].method.endswith("common random numbers")


@pytest.mark.parametrize("case", [SV1, SV2], ids=["SV1", "SV2"])
@pytest.mark.parametrize("paths", [2**15, pytest.param(2**20, marks=pytest.mark.long)])
def test_heston_greeks_are_derivatives_of_the_fourier_price(case, paths):
    model, call, _ = case
    truth = true_greeks(call, model)
    fields = ["kappa", "theta", "sigma"] + ["rho"] * (case is SV2)  # SV1's is all but 0
    truth |= {f"model.{name}": by_field(call, model, f"model.{name}", 1e-4) for name in fields}
    for name, estimate in mc.greeks(call, model, truth, paths=paths, seed=1).items():
        print(f"\n{name}: {estimate} for {truth[name]:.7g}", end="")
        assert_within_error_bar(estimate, truth[name])
        assert estimate.stderr < (0.02 if paths == 2**20 else 0.05) * abs(truth[name])


@pytest.mark.parametrize(
    ("product", "model", "options"),
    [
        (CALL, GBM, {"sampling": "pseudo", "reduction": ()}),
        (CALL, mc.GBM(spot=100, vol=1.5), {}),  # by parity
        (mc.European(strike=250, expiry=1), GBM, {}),  # by importance sampling
        (mc.Digital(strike=105, expiry=1), GBM, {}),
        (mc.Digital(strike=100, expiry=1), SV1[0], {"reduction": ()}),
        (KNOCK_OUT, GBM, {}),
        (replace(KNOCK_OUT, barrier=99.8, style="down-out"), GBM, {}),
        (mc.Lookback(expiry=1, monitoring="continuous", extreme=90), GBM, {}),
        (
            mc.Asian(strike=100, fixings=[0.25, 0.5], past_fixings=[95], average="geometric"),
            GBM,
            {},
        ),
        (mc.ForwardStart(reset=0.5, expiry=1), ZOO["Merton"], {}),
        (mc.ForwardStart(reset=0.5, expiry=1), ZOO["Heston"], {"paths": 2**11}),
        (mc.European(strike=1, expiry=1), ZOO["OU"], {"sampling": "antithetic"}),
        (mc.European(strike=18, expiry=2), ZOO["Schwartz"], {"sampling": "lhs"}),
    ],
)
def test_greeks_are_derivatives_of_the_formula(product, model, options):
    truth = true_greeks(product, model)
    found = mc.greeks(product, model, **{"paths": 2**16, "seed": 1, **options})
    for name, estimate in found.items():
        assert_within_error_bar(estimate, truth[name], 1e-7 * abs(truth[name]) + 1e-9)
    assert found["delta"].stderr < 0.03 * abs(truth["delta"])


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("Bates", "model.jump_rate"),
        ("SVCJ", "model.jump_rate"),
        ("SVCJ", "model.var_jump_mean"),
        ("Marlim", "model.jump_rate"),
        ("Marlim", "model.vol"),
        ("Dias", "model.premium"),
        ("GBM", "product.strike"),
        ("GBM", "product.expiry"),
    ],
)
def test_random_numbers_stay_common_when_a_field_moves_a_poisson_count(name, field):
    model = ZOO[name]
    call = mc.European(strike=model.spot, expiry=1)
    estimate, truth = (
        mc.greeks(call, model, field, paths=2**14, seed=1)[field],
        by_field(call, model, field),
    )
    assert_within_error_bar(estimate, truth)
    assert estimate.stderr < 0.1 * abs(truth)


@pytest.mark.parametrize("change", [{"sigma": 0}, {"rho": -1}, {"jump_rate": 0}], ids=str)
def test_a_field_at_its_limit_gets_a_one_sided_derivative(change):
    model, ((field, value),) = replace(ZOO["Bates"], **change), change.items()
    prices = [
        mc.analytic.price(CALL, replace(model, **{field: value + k * 1e-4})) for k in range(3)
    ]
    (estimate,) = mc.greeks(CALL, model, f"model.{field}", paths=2**14, seed=1).values()
    assert_within_error_bar(estimate, np.dot([-1.5, 2, -0.5], prices) / 1e-4, 1e-4)


@pytest.mark.filterwarnings("ignore:too few")
@pytest.mark.parametrize("name", ZOO)
@pytest.mark.costly
def test_every_product_has_its_greeks_under_every_model(name):
    """Delta is checked against the NumPy reference, bumped on common random numbers."""
    model = ZOO[name]
    options = {"seed": 1, "steps": 4}
    if "qe" in model._schemes:
        options["scheme"] = "qe"
    for product in products_on(model).values():
        found = mc.greeks(product, model, paths=1024, **options)
        assert all(
            np.isfinite(each.value + each.stderr) for each in np.hstack(list(found.values()))
        )
        # A handful of returns make a price jump with the spot, if its payoff does.
        if name != "MultiGBM" and not (name == "Empirical" and product._is_discontinuous):
            step = 0.1 if name == "OU" else 0.02 * model.spot
            up, down = (
                mc.reference.price(
                    product, replace(model, spot=model.spot + each), paths=2**12, **options
                )
                for each in (step, -step)
            )
            # On common random numbers, the difference has about a fifth of a price's error.
            error = math.hypot(found["delta"].stderr, 0.5 * up.stderr / (2 * step))
            assert abs(found["delta"].value - (up.value - down.value) / (2 * step)) <= LIMIT * error


def test_several_assets_give_lists():
    model = mc.MultiGBM(spots=[100, 90], vols=[0.2, 0.3], corr=0.3, rate=0.05)
    best = mc.Rainbow(strike=100, expiry=1, on="max")
    found = mc.greeks(
        best, model, ["delta", "gamma", "vega", "rho", "model.corr"], paths=2**16, seed=1
    )

    def price(field, unit):
        return lambda x: mc.analytic.price(
            best, replace(model, **{field: getattr(model, field) + x * unit})
        )

    for asset, unit in enumerate(np.eye(2)):
        assert_within_error_bar(found["delta"][asset], derivative(price("spots", unit), 0.1))
        assert_within_error_bar(found["gamma"][asset], derivative(price("spots", unit), 0.1, 2))
        assert_within_error_bar(found["vega"][asset], derivative(price("vols", unit), 1e-3))
    assert_within_error_bar(found["model.corr"], derivative(price("corr", 1 - np.eye(2)), 1e-3))
    assert_within_error_bar(found["rho"], by_field(best, model, "model.rate"))


def test_curves_shift_in_parallel():
    model = mc.GBM(
        spot=100,
        vol=mc.Curve([0.5, 1], [0.25, 0.2]),
        rate=mc.Curve([0.5, 1], [0.02, 0.05]),
        div=0.01,
    )
    truth = true_greeks(CALL, GBM)
    for name, estimate in mc.greeks(CALL, model, ["vega", "rho"], paths=2**14, seed=1).items():
        assert_within_error_bar(estimate, truth[name])


def test_a_far_digitals_vega_is_not_biased_by_its_step():
    digital, model = mc.Digital(strike=74, expiry=0.25, kind="put"), replace(GBM, vol=0.3)
    estimate = mc.greeks(digital, model, "vega", paths=2**17, seed=1)["vega"]
    assert_within_error_bar(estimate, by_field(digital, model, "model.vol"))
    assert estimate.stderr < 0.003 * estimate.value


@pytest.mark.parametrize("expiry", [1, 1.05, 0.97])
def test_theta_does_not_reach_across_the_knot_of_a_curve(expiry):
    model = replace(ZOO["Merton"], vol=mc.Curve([1, 2], [0.3, 0.25]))
    now, soon = (
        mc.analytic.price(replace(CALL, expiry=expiry - each), model) for each in (0, 1e-6)
    )
    estimate = mc.greeks(replace(CALL, expiry=expiry), model, "theta", paths=2**17, seed=1)["theta"]
    assert_within_error_bar(estimate, (soon - now) / 1e-6)
    assert estimate.stderr < 0.03 * abs(estimate.value)


def test_dates_that_differ_by_rounding_do_not_shrink_the_step():
    asian = mc.Asian(strike=100, fixings=np.cumsum([0.1] * 10), expiry=1, average="geometric")
    found = mc.greeks(asian, GBM, "product.expiry", paths=2**12, seed=1)
    assert_within_error_bar(found["product.expiry"], -0.05 * mc.analytic.price(asian, GBM))
    soon = replace(asian, fixings=[0.1 + 0.2 - 0.3, 0.5, 1])
    truth = (mc.analytic.price(soon, GBM) - mc.analytic.price(earlier(soon, -1e-6), GBM)) / 1e-6
    theta = mc.greeks(soon, GBM, "theta", paths=2**14, seed=1)["theta"]
    assert_within_error_bar(theta, truth)
    assert theta.stderr < 0.03 * abs(truth)


def test_a_greek_that_does_not_exist_is_warned_of():
    with pytest.warns(RuntimeWarning, match="the delta of Digital.* may not exist"):
        mc.greeks(mc.Digital(strike=100, expiry=0), GBM, "delta", paths=64)


def test_at_a_kink_delta_is_the_mean_of_its_two_sides():
    """The option pays on the higher of today's price and the last, and is struck at today's."""
    option = mc.Lookback(strike=100, expiry=1, monitoring=[1])
    call = replace(CALL, strike=100)
    below, above = (
        by_field(call, GBM, "model.spot"),
        np.exp(-0.05) + mc.analytic.price(call, GBM) / 100,
    )
    assert_within_error_bar(
        mc.greeks(option, GBM, "delta", paths=2**14, seed=1)["delta"], (below + above) / 2
    )


def test_a_variance_swap_loses_its_variance_as_time_passes():
    swap, model = (
        mc.VarianceSwap(fixings=[0, 0.5, 1], strike=0.04),
        mc.GBM(spot=100, vol=0.2, rate=0.02, div=0),
    )
    found = mc.greeks(swap, model, paths=2**14, seed=1)
    assert_within_error_bar(found["theta"], -0.04 * np.exp(-0.02))  # the log return has no drift
    assert_within_error_bar(found["delta"], 0, 1e-12)


def test_under_empirical_theta_is_by_whole_periods():
    model = ZOO["Empirical"]
    before, after = (
        mc.analytic.price(replace(CALL, expiry=1 + each), model) for each in (0.125, -0.125)
    )
    assert_within_error_bar(
        mc.greeks(CALL, model, "theta", paths=2**15, seed=1)["theta"], (after - before) / 0.25
    )


def test_a_settled_product_has_the_greeks_of_its_remaining_payment():
    hit = replace(KNOCK_OUT, barrier=100, rebate=3)
    found = {name: each.value for name, each in mc.greeks(hit, GBM, paths=256).items()}
    value = 3 * np.exp(-0.05)
    assert found == pytest.approx(
        {"delta": 0, "gamma": 0, "vega": 0, "theta": 0.05 * value, "rho": -value}
    )
    expired = mc.greeks(replace(CALL, strike=90, expiry=0), GBM, paths=256)
    assert [each.value for each in expired.values()] == pytest.approx([1, 0, 0, 0, 0], abs=1e-5)


def test_any_number_of_threads_gives_the_same_bits():
    one, three = (mc.greeks(CALL, GBM, paths=2**17, seed=1, threads=n) for n in (1, 3))
    assert one == three


@pytest.mark.parametrize(
    ("which", "error", "message"),
    [
        ("vanna", ValueError, "which must hold any of 'delta', .*'model.vol'.* got 'vanna'"),
        ("vol", ValueError, "Did you mean 'model.vol'"),
        ("product.kind", ValueError, "got 'product.kind'"),
        ([1], TypeError, "which must hold names"),
    ],
)
def test_an_unknown_greek_is_refused_with_a_list_of_the_known_ones(which, error, message):
    with pytest.raises(error, match=message):
        mc.greeks(CALL, GBM, which)


def test_a_greek_that_the_default_paths_leave_as_noise_says_how_many_it_needs():
    model = mc.Heston(spot=100, v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7, rate=0.03)
    note = mc.Custom(
        dates=np.arange(751) / 250, payoff=lambda paths: np.maximum(paths.spot.mean(1) - 100, 0)
    )
    with pytest.warns(RuntimeWarning, match=r"mostly noise in theta .* about \de\+\d+ for theta"):
        mc.greeks(note, model, "theta", seed=1)
    assert mc.greeks(note, model, "theta", paths=256, seed=1)["theta"].stderr > 10  # as was asked
