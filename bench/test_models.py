"""Every model and scheme beside its NumPy reference, and the jump models beside Heston's."""

import pytest

import mcpy as mc
from cases import SCHEMES, SV1, SVCJ, SVJ, ZOO, option_on

# The exact steps of Heston's family are costly, so they are few. The rest take 32 a year.
STEPS = {"exact": 4, "broadie-kaya": 1}


@pytest.mark.parametrize(("name", "scheme"), SCHEMES)
def test_against_the_twin(race, size, name, scheme):
    model = ZOO[name]
    steps = STEPS.get(scheme, 32) if "broadie-kaya" in model._schemes else 32
    product = option_on(model, expiry=32 * model.period if name == "Empirical" else 1)
    paths = size(2**12 if scheme == "broadie-kaya" else 2**17, 2**8)
    options = {"paths": paths, "seed": 1, "scheme": scheme, "steps": steps, "reduction": ()}
    options["sampling"] = "pseudo"
    assert mc.crosscheck(product, model, **options).ok

    def ours():
        return steps * mc.price(product, model, threads=1, **options).paths

    def reference():
        return steps * mc.reference.price(product, model, **options).paths

    race(f"{name}, {scheme}, a step", "reference", 2.5, ours, reference, rounds=5)


@pytest.mark.parametrize(("name", "case", "most"), [("Bates", SVJ, 2), ("SVCJ", SVCJ, 8)])
def test_against_heston(race, size, name, case, most):
    def exact(model, call, _):
        options = {"sampling": "pseudo", "reduction": "conditional", "threads": 1}
        return lambda: mc.price(call, model, paths=size(2**22), seed=1, **options).paths

    race(f"{name}, exact", "Heston SV1", 1 / most, exact(*case), exact(*SV1), rounds=5)
