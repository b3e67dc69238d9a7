"""Compare the other builds with this one, which the other tests check against known values."""

import pytest

import mcpy as mc
from builds import OTHERS, on_build
from cases import SCHEMES, ZOO, early_on, option_on, products_on

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def trades():
    """Each scheme and each product, with a last tile that fills no whole number of vectors."""
    for name, scheme in SCHEMES:
        model = ZOO[name]
        product = option_on(model, expiry=4 * model.period if name == "Empirical" else 1)
        yield product, model, {"scheme": scheme, "steps": 4, "sampling": "pseudo", "paths": 1003}
    for product in (products_on(ZOO["GBM"]) | early_on(ZOO["GBM"])).values():
        yield product, ZOO["GBM"], {"paths": 2048}


@pytest.mark.parametrize("isa", OTHERS)
def test_another_build_gives_the_same_prices_to_nine_digits(isa):
    with on_build(isa) as other:
        for product, model, options in trades():
            theirs = other.submit(mc.price, product, model, seed=1, **options)
            ours = mc.price(product, model, seed=1, **options)
            assert theirs.result().value == pytest.approx(ours.value, rel=1e-9), (product, model)
