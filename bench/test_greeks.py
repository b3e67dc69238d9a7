"""What Greeks cost beside a price of the same product, on one thread and at equal paths."""

import numpy as np
import pytest

import contract_peers
import mcpy as mc
import surface_peers
from cases import SV1, SV2
from contracts import PHOENIX, PHOENIX_NOTE, THREE, phoenix
from surfaces import clark_surface

CALL, STEPS = mc.European(strike=100, expiry=1), 128
FIFTY = mc.MultiGBM(spots=[100] * 50, vols=np.linspace(0.15, 0.4, 50), corr=0.4, rate=0.03)
BASKET = mc.Basket(strike=100, expiry=1, weights=[0.02] * 50)
FIVE = "delta", "gamma", "vega", "theta", "rho"
# The product, the model, the Greeks, and the most prices that they may cost.
CASES = {
    "all of the Autocallable": lambda: (PHOENIX_NOTE, THREE, "all", 4),
    "all of the phoenix Contract": lambda: (PHOENIX, THREE, "all", 4),
    "all of a basket of 50": lambda: (BASKET, FIFTY, "all", 4),
    "every quote's vega": lambda: (CALL, mc.LocalVol(surface=clark_surface()), "model.surface", 4),
    "Heston's five, SV1": lambda: (SV1[1], SV1[0], FIVE, 8),
    "Heston's five, SV2": lambda: (SV2[1], SV2[0], FIVE, 8),
}


@pytest.mark.parametrize("power", [16, 20])
@pytest.mark.parametrize("case", CASES)
def test_greeks_beside_a_price(race, size, case, power):
    """The target is for the larger run, as the smaller is mostly setting up."""
    product, model, which, most = CASES[case]()
    options = {"paths": size(2**power), "seed": 1, "threads": 1}

    def ours():
        found = np.hstack(list(mc.greeks(product, model, which, **options).values()))
        assert "adjoint" in found[0].method
        return found[0].paths

    def price():
        return mc.price(product, model, **options).paths

    ours()  # a surface keeps its fit, and the derivatives of that
    race(f"{case}, 2^{power}", "one price", 1 / most if power == 20 else 0, ours, price, 5)


def test_every_greek_of_the_phoenix_note_beside_dal(race, size):
    terms = {"params": {"coupon": 2}, "fixed": {"dates": contract_peers.DATES}}

    def ours():
        options = {"paths": size(2**20), "seed": 1, "threads": 1}
        found = mc.greeks(mc.Contract(terms=phoenix, **terms), THREE, "all", **options)
        return found["product.coupon"].paths

    def theirs():
        assert contract_peers.dal_script(THREE, size(2**18), adjoint=True) > 0
        return size(2**18)

    race("all of the phoenix Contract", "DAL's adjoint", 10, ours, theirs, 5)


def test_every_quotes_vega_beside_dal(race, size):
    """DAL's adjoint stops at its table of local volatilities. Ours goes on to the quotes."""
    surface, paths = clark_surface(), size(2**18)
    table = surface_peers.table_of(surface, np.arange(STEPS) / STEPS)
    model, options = mc.LocalVol(surface=surface), {"seed": 1, "threads": 1, "steps": STEPS}
    vega = mc.analytic.greeks(CALL, model, "vega")["vega"]

    def ours():
        found = mc.greeks(CALL, model, "model.surface", paths=paths, **options)["model.surface"]
        assert sum(each.value for each in found) == pytest.approx(vega, rel=0.02 + 10 / paths**0.5)
        return paths * STEPS

    def theirs():
        assert surface_peers.dal_call(surface, table, paths, adjoint=True) > 0
        return paths * STEPS

    race("a LocalVol step with every vega", "DAL", 8, ours, theirs, 3)
