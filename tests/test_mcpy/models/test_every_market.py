"""Every kind of market, with every product and in every job.

Each comparison is at 4.5 standard errors. There are some 500, so about one false alarm in 300.
"""

import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import early_on, products_on
from markets import MARKETS, OF_ONE, OF_SEVERAL
from mcpy.products.inputs import shape_of
from truth import LIMIT, assert_mean

DATES = [0.25, 0.5, 0.75, 1]
LIKE_A_SHARE = mc.GBM(spot=100, vol=0.2)


def steps_for(model):
    """Few steps, which the engine and the reference share."""
    return None if "exact" in model._schemes else 24


def worst(c, t):
    return (c.spot(t) / 100).min()


def observes_everything(c):
    for t in DATES:
        c.pay(t, 10 * c.bond(t, 3) * (worst(c, t) > 0.9), settle=t + 0.5)
        c.end(t, when=worst(c, t) > 1.1, pay=50 * worst(c, t))
    c.pay(1, c.low(0.25, 1).sum() / 10 + 20 * c.touched(0, 0.75, above=125).any())


def with_options(c):
    for t in DATES:
        c.pay(t, 3 * (worst(c, t) > 0.85))
        c.option(t, pay=100, by="issuer")
    c.pay(2, 100 + 8 * worst(c, 1))


def on_any(model):
    note = mc.Autocallable(
        dates=DATES, initial=100, coupon=0.03, knock_in=0.75, monitoring="continuous"
    )
    return {
        "Contract": mc.Contract(terms=observes_everything),
        "callable Contract": mc.Contract(terms=with_options),
    } | ({} if model._signed else {"Autocallable": note})


def on_one(model):
    watched = {"expiry": 1, "monitoring": "continuous"}
    return products_on(LIKE_A_SHARE) | early_on(LIKE_A_SHARE) | on_any(model) | {
        "deferred Asian": mc.Asian(strike=100, fixings=DATES, expiry=3),
        "Cliquet": mc.Cliquet(dates=DATES, local_floor=0, local_cap=0.1),
        "Touch": mc.Touch(**watched, below=85, pay_at="hit"),
    }  # fmt: skip


def on_several(model):
    weights = [1, -0.6, -0.3][: len(model.assets)]
    early = early_on(mc.MultiGBM(spots=[100, 100], vols=0.2, corr=0))
    return on_any(model) | early | {
        "Basket": mc.Basket(strike=100 * sum(weights), expiry=1, weights=weights),
        "Rainbow": mc.Rainbow(strike=100, expiry=1, on="max"),
        "Custom": products_on(LIKE_A_SHARE)["Custom"],
        "Bermudan spread": mc.Bermudan(strike=100 * sum(weights), exercise=DATES, weights=weights),
    }  # fmt: skip


PAIRS = {
    f"{name}, {kind}": (product, model)
    for models, products in ((OF_ONE, on_one), (OF_SEVERAL, on_several))
    for name, model in models.items()
    for kind, product in products(model).items()
}
each_model = pytest.mark.parametrize("model", MARKETS.values(), ids=MARKETS)


def vanilla_on(model):
    if len(model._spots) == 1:
        return mc.European(strike=100, expiry=1, kind="put")
    return mc.Rainbow(strike=100, expiry=1, kind="put", on="min")


def bermudan_on(model):
    on = "min" if len(model._spots) > 1 else None
    return mc.Bermudan(strike=105, exercise=DATES, kind="put", on=on)


@pytest.mark.costly
@pytest.mark.one_build
@pytest.mark.parametrize(("product", "model"), PAIRS.values(), ids=PAIRS)
def test_the_engine_agrees_with_the_reference_and_any_formula(product, model):
    check = mc.crosscheck(product, model, paths=2**14, seed=1, steps=steps_for(model))
    assert check.ok, check


@each_model
def test_threads_do_not_change_a_bit(model):
    options = {"paths": 2**14, "seed": 1, "steps": 12, "sampling": "pseudo"}
    one, two = (mc.price(vanilla_on(model), model, threads=n, **options) for n in (1, 2))
    assert one == two
    assert mc.price(vanilla_on(model), pickle.loads(pickle.dumps(model)), **options) == one


@pytest.mark.one_build
def test_workers_give_the_same_bits():
    note, options = mc.Contract(terms=observes_everything), {"paths": 2**13, "seed": 1, "steps": 12}
    with ProcessPoolExecutor(2) as pool:
        for model in (MARKETS["everything"], MARKETS["a Process"]):
            assert mc.price(note, model, executor=pool, **options) == mc.price(
                note, model, **options
            )


@each_model
@pytest.mark.parametrize("sampling", ["antithetic", "stratified", "lhs", "sobol"])
def test_every_sampling_gives_one_price(model, sampling):
    options = {"paths": 2**14, "steps": 8, "reduction": ()}
    plain = mc.price(vanilla_on(model), model, seed=1, sampling="pseudo", **options)
    other = mc.price(vanilla_on(model), model, seed=2, sampling=sampling, **options)
    assert abs(other.value - plain.value) < LIMIT * np.hypot(plain.stderr, other.stderr)


@pytest.mark.costly
@pytest.mark.one_build
@each_model
def test_each_greek_is_the_slope_of_the_price(model):
    """A chord across a twentieth of each field's size is out by less than the 3% allowed."""
    product = vanilla_on(model)
    options = {"paths": 2**14, "seed": 1, "steps": 8, "sampling": "sobol", "reduction": ()}
    for name, parameter, value in model._parameters():
        if not (parameter.scale and isinstance(value, float) and value):
            continue
        step = abs(value) / (100 if "spot" in name else 40)
        low, high = (
            mc.price(product, model._replaced(name, value + x), **options) for x in (-step, step)
        )
        found = mc.greeks(product, model, f"model.{name}", **options)[f"model.{name}"]
        chord, noise = (high.value - low.value) / (2 * step), low.stderr / step / 4
        assert abs(found.value - chord) <= 0.03 * abs(chord) + LIMIT * found.stderr + noise, name


@pytest.mark.one_build
@each_model
def test_the_usual_greeks_have_an_entry_for_each_asset(model):
    found = mc.greeks(vanilla_on(model), model, paths=2**12, seed=1, steps=4)
    assert list(found) == ["delta", "gamma", "vega", "theta", "rho"]
    for name, greek in found.items():
        is_list = isinstance(model, mc.Market) and name in ("delta", "gamma", "vega")
        assert np.shape(greek) == ((len(model.assets),) if is_list else ())
    assert all(delta.value < 0 for delta in np.ravel(found["delta"]))


@pytest.mark.costly
@pytest.mark.one_build
@each_model
def test_the_dual_bound_and_the_tree_hold_the_price(model):
    product, options = bermudan_on(model), {"seed": 1, "steps": steps_for(model) and 8}
    lower, upper = mc.bounds(product, model, paths=2**16, outer=200, **options)
    assert upper.value - lower.value < 0.01 * lower.value
    low, high = mc.bounds(product, model, method="tree", paths=300, branches=6, **options)
    assert low.value - LIMIT * low.stderr < upper.value
    assert high.value + LIMIT * high.stderr > lower.value


def without_premiums(model):
    for name, *_ in model._parameters():
        model = model._replaced(name, 0.0) if name.endswith("premium") else model
    return model


@pytest.mark.costly
@pytest.mark.one_build
@each_model
@pytest.mark.parametrize(
    "make", [vanilla_on, bermudan_on, lambda _: mc.Contract(terms=with_options)]
)
def test_with_no_premium_a_position_earns_the_interest(model, make):
    """Under random rates that is not exact, as the value is correlated with the bank account."""
    model = without_premiums(model)
    if getattr(model, "quanto", None):  # whose real-world drift has no adjustment
        model = replace(model, quanto={x: mc.Quanto(fx_vol=0.3, corr=0) for x in model.quanto})
    options = {"seed": 1, "steps": steps_for(model) and 8}
    found = mc.risk(make(model), model, horizon=0.4, paths=2**12, inner=64, level=0.9, **options)
    price = mc.price(make(model), model, paths=2**15, **options).value
    interest = price * (1 / model._discount(0.4) - 1)
    assert abs(found.mean.value - interest) < LIMIT * found.mean.stderr + 0.005 * found.std


@each_model
def test_cashflows_add_up_to_the_price(model):
    note, options = mc.Contract(terms=observes_everything), {"paths": 2**13, "steps": 12}
    found, price = (
        mc.cashflows(note, model, seed=1, **options),
        mc.price(note, model, seed=2, **options),
    )
    assert abs(found.value.value - price.value) < LIMIT * np.hypot(found.value.stderr, price.stderr)
    assert sum(each.value for each in found.by_name.values()) == pytest.approx(found.value.value)


@pytest.mark.one_build
@each_model
def test_timing_follows_a_policy(model):
    product, options = bermudan_on(model), {"paths": 2**12, "seed": 1, "steps": 8}
    found = mc.timing(product, model, measure="risk-neutral", **options)
    ends = mc.cashflows(product, model, **options).end_probability
    assert found.by_date[:-1] == pytest.approx(ends[:-1], abs=0.12)


@each_model
def test_the_mean_of_each_futures_price_is_todays(model):
    if None in shape_of(model).futures:
        pytest.skip("it has no formula for them")

    def terms(c):
        for asset in range(len(model._spots)):
            today, later = (c.futures(t, 2, asset) for t in (0, 0.5))
            c.report(f"early {asset}", later - today)
            c.report(f"late {asset}", c.spot(2, asset) - later)

    found = mc.cashflows(
        mc.Contract(terms=terms), model, paths=2**15, seed=1, steps=steps_for(model)
    )
    for name, mean in found.reports.items():
        assert abs(mean.value) < LIMIT * mean.stderr + 0.005, name


@each_model
def test_paths_hold_every_row_and_make_a_table(model):
    paths = mc.simulate(model, [0, 0.5, 1], paths=2**12, seed=1, steps=8)
    table = paths.to_pandas()
    assert len(table) == 3 * 2**12
    assert paths.spot[0, 0].ravel().tolist() == list(model._spots)
    again = mc.simulate(model, [0, 0.5, 1], paths=2**12, seed=1, steps=8, out=paths)
    assert again.to_pandas().equals(table)
    if hasattr(paths, "discount"):
        assert_mean(paths.discount[:, -1], model._discount(1))
