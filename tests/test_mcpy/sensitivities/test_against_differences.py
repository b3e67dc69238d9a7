"""For every model and product, the adjoints agree with the differences of prices.

Some 5,000 comparisons at 5.5 joint standard errors give about one false alarm in 100 sets of seeds.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from cases import ZOO, products_on
from contracts import contract
from markets import MARKETS, OF_SEVERAL
from mcpy.bumps.names import Names, has_vega

pytestmark = pytest.mark.filterwarnings("ignore:too few", "ignore:.*'all' leaves out")
DATES, SCORE = [0.25, 0.5, 0.75, 1], 5.5
MODELS = ZOO | MARKETS
MODELS["dividends"] = replace(ZOO["GBM"], dividends=[(0.3, 2), (0.75, 3)])
MODELS["Heston with dividends"] = replace(ZOO["Heston"], dividends=[(0.3, 2)])


def target_note(c, strike, target, cap):
    """It has a running total, a count, a payment that settles later, and an early end."""
    total = days = 0
    for t in DATES:
        spot = np.mean(c.spot(t))
        gain = np.clip(spot - strike, -cap, cap)
        total, days = total + np.maximum(gain, 0), days + (spot > strike)
        c.pay(t, gain, settle=t + 0.1)
        c.end(t, when=total >= target)
    c.pay(1, cap * (days >= 2) + np.sqrt(abs(spot) + cap))


def products_for(name):
    model = MODELS[name]
    size = 8 if name == "OU" else model._spots[0]
    spot, low, high = (model._spots[0] + size * k for k in (0, -0.22, 0.28))
    found = {"Contract": contract(target_note, strike=spot, target=0.2 * size, cap=0.15 * size)}
    if name != "OU":
        note = {"dates": DATES, "initial": spot, "coupon": 0.03, "knock_in": 0.7}
        found["Autocallable"] = mc.Autocallable(**note, coupon_level=0.85, memory=True)
    if name in OF_SEVERAL or name == "MultiGBM":
        weights = np.linspace(0.2, 0.5, len(model._spots)).tolist()
        return found | {
            "Basket": mc.Basket(strike=100 * sum(weights), expiry=1, weights=weights),
            "Rainbow": mc.Rainbow(strike=100, expiry=1, on="min", kind="put"),
        }
    monitored = {"expiry": 1, "monitoring": "continuous"}
    found |= {
        "Touch": mc.Touch(expiry=1, monitoring=DATES, below=low, above=high, pay_at="hit"),
        "continuous Touch": mc.Touch(**monitored, below=low),
        "DoubleBarrier": mc.DoubleBarrier(
            **monitored, strike=spot, lower=low, upper=high, style="out"
        ),
    }
    if name != "OU":
        found["Cliquet"] = mc.Cliquet(dates=[0, *DATES], local_cap=0.08, global_floor=0)
        found["continuous Autocallable"] = mc.Autocallable(**note, monitoring="continuous")
    usual = products_on(ZOO[name] if name in ZOO else ZOO["GBM"])
    return found | {kind: each for kind, each in usual.items() if kind != "Custom"}


def is_priced(product, model):
    try:
        mc.price(product, model, paths=2, seed=1, steps=1, reduction=())
    except ValueError:
        return False
    return True


def names_with_adjoints(product, model, **options):
    """A quote's vega is left to tests of its own, as each difference needs six fits."""
    names = [each for each in Names(product, model).finest if not each.endswith("surface")]
    for name in ["gamma", "theta", *["vega"] * has_vega(model), *names]:
        try:
            found = mc.greeks(product, model, name, method="adjoint", **options)
        except ValueError as error:
            assert str(error).startswith(("method must be", "which must"))  # noqa: PT017
        else:
            yield name, found[name]


def scores(product, model, paths=2**13):
    options = {"paths": paths, "seed": 1}
    options |= {} if "exact" in model._schemes else {"steps": 12}
    for name, found in names_with_adjoints(product, model, **options):
        others = mc.greeks(product, model, name, method="difference", **options)[name]
        for own, other in zip(np.ravel(found), np.ravel(others), strict=True):
            assert "differences" not in own.method
            error = math.hypot(own.stderr, other.stderr) + 1e-6 * abs(other.value) + 1e-9
            yield name, own, other, abs(own.value - other.value) / error


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in MODELS for kind in products_for(name)]
)
def test_adjoints_agree_with_differences(name, kind):
    product, model = products_for(name)[kind], MODELS[name]
    if not is_priced(product, model):
        pytest.skip("the model does not take this product")
    assert not [each for each in scores(product, model) if each[-1] > SCORE]
