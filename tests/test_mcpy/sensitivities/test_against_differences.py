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

pytestmark = pytest.mark.filterwarnings("ignore:too few", "ignore:a few paths carry")
DATES, SCORE = [0.25, 0.5, 0.75, 1], 5.5
MODELS = ZOO | MARKETS
SLOW = "StochasticLocalVol", "surfaces"  # whose every bump needs new particles
MODELS["dividends"] = replace(ZOO["GBM"], dividends=[(0.3, 2), (0.75, 3)])
MODELS["Heston with dividends"] = replace(ZOO["Heston"], dividends=[(0.3, 2)])


def target_note(c, strike, target, cap):
    """It has a running total, a count, a payment that settles later, and an early end."""
    total = days = 0
    for t in DATES:
        spot = np.mean(c.spot(t))
        total, days = total + np.maximum(spot - strike, 0), days + (spot > strike)
        c.pay(t, np.clip(spot - strike, -cap, cap), settle=t + 0.1)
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


def compared(product, model, names):
    """Yield the two estimates of each entry of these Greeks that has an adjoint."""
    options = {"paths": 2**12, "seed": 1, "steps": 6}
    for name in names:
        try:
            found = mc.greeks(product, model, name, method="adjoint", **options)[name]
        except ValueError as error:
            if not str(error).startswith(("method must be 'auto' or", "which must")):
                raise
        else:
            others = mc.greeks(product, model, name, method="difference", **options)[name]
            yield from zip(np.ravel(found), np.ravel(others), strict=True)


CELLS = [
    (name, kind)
    for name in MODELS
    for kind in products_for(name)
    if name != "Empirical" or kind in ("European", "Asian", "Lookback", "Cliquet", "VarianceSwap")
]


def check(name, kind, every):
    """A quote's vega has tests of its own, as each of its differences needs six fits."""
    product, model = products_for(name)[kind], MODELS[name]
    if not is_priced(product, model):
        pytest.skip("the model does not take this product")
    fields = [each for each in Names(product, model).finest if not each.endswith("surface")]
    names = ["gamma", "theta", *["vega"] * has_vega(model), *fields]
    names = ["delta", *names[CELLS.index((name, kind)) % every :: every]]
    pairs = list(compared(product, model, names))
    # A variance that is truncated at 0 leaves continuous monitoring to differences.
    assert pairs or (name == "full truncation" and product.monitoring == "continuous")
    for own, other in pairs:
        assert "differences" not in own.method
        error = math.hypot(own.stderr, other.stderr) + 1e-6 * abs(other.value) + 1e-9
        assert abs(own.value - other.value) <= SCORE * error, (own, other)


@pytest.mark.parametrize(("name", "kind"), [x for x in CELLS[::2] if x[0] not in SLOW])
def test_some_adjoints_agree_with_differences(name, kind):
    check(name, kind, every=7)


@pytest.mark.long
@pytest.mark.parametrize(("name", "kind"), CELLS)
def test_every_adjoint_agrees_with_differences(name, kind):
    check(name, kind, every=5 if name in SLOW else 1)
