"""The build in use beside each other one that this processor runs."""

from functools import partial

import pytest

import mcpy as mc
from builds import OTHERS, on_build
from cases import SV1, SVCJ, ZOO, products_on
from published_exercise import first_put

WORK = {  # a model, a product, the paths, and any options
    "exact": (*SV1[:2], 2**22, {"reduction": "conditional"}),
    "broadie-kaya": (*SV1[:2], 2**14, {"scheme": "broadie-kaya"}),
    "qe": (*SV1[:2], 2**18, {"scheme": "qe", "steps": 32}),
    "SVCJ": (*SVCJ[:2], 2**19, {"reduction": "conditional"}),
    "GBM Asian": (ZOO["GBM"], products_on(ZOO["GBM"])["Asian"], 2**22, {}),
    "least squares": (*first_put(), 100_000, {"basis": "cells"}),
}


@pytest.fixture(scope="module", params=OTHERS)
def other(request):
    with on_build(request.param) as pool:
        yield request.param, pool


@pytest.mark.parametrize("name", WORK)
def test_beside_another_build(race, size, other, name):
    (isa, pool), (model, product, paths, options) = other, WORK[name]
    options = {"seed": 1, "threads": 1, "sampling": "pseudo", "reduction": (), **options}
    price = partial(mc.price, product, model, paths=size(paths), **options)
    race(name, isa, None, lambda: price().paths, lambda: pool.submit(price).result().paths, 9)
