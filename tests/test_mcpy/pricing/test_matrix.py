"""Every model, product and sampling: a price that agrees with the NumPy reference, or a refusal."""

import math
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from cases import SAMPLINGS, ZOO, products_on
from mcpy.analytic.prices import formula_if_any
from truth import LIMIT, assert_within_error_bar

CELLS = [(name, kind) for name, model in ZOO.items() for kind in products_on(model)]
EVERY = products_on(ZOO["GBM"]) | products_on(ZOO["MultiGBM"])
pytestmark = pytest.mark.filterwarnings("ignore:too few")


@pytest.mark.parametrize(("name", "kind"), CELLS)
@pytest.mark.costly
def test_every_sampling_agrees_with_the_reference_and_any_formula(name, kind):
    """Some 1,200 comparisons at 4.5 errors, on few degrees of freedom: 2 false alarms in 100."""
    model, product = ZOO[name], products_on(ZOO[name])[kind]
    dear = "qe" in model._schemes
    options = {"seed": 1, "steps": 4 if dear or name == "HullWhiteSV" else 8}
    reference = mc.reference.price(product, model, paths=2**13 if dear else 2**15, **options)
    formula = formula_if_any(product, model)
    for sampling in SAMPLINGS:
        estimate = mc.price(
            product, model, paths=2**10 if dear else 2**12, sampling=sampling, **options
        )
        assert abs(estimate.value - reference.value) <= LIMIT * math.hypot(
            estimate.stderr, reference.stderr
        )
        assert estimate.exact is reference.exact
        if formula and estimate.exact:
            assert_within_error_bar(estimate, formula.value)


@pytest.mark.parametrize("price", [mc.price, mc.reference.price, mc.analytic.price, mc.greeks])
def test_every_other_cell_is_refused_with_what_works(price):
    refused = [(name, kind) for name in ZOO for kind in EVERY if (name, kind) not in CELLS]
    on_one_asset = len(EVERY) - len(products_on(ZOO["MultiGBM"]))
    assert len(refused) == on_one_asset + 2 * (len(ZOO) - 1) + 2
    for name, kind in refused:
        with pytest.raises(
            ValueError, match=r"must be (a Basket|a MultiGBM|'arithmetic'|one whose)"
        ):
            price(EVERY[kind], ZOO[name])


@pytest.mark.parametrize("scheme", ["euler", "milstein", "qe"])
@pytest.mark.parametrize("kind", products_on(ZOO["Bates"]))
def test_every_product_agrees_with_the_reference_under_the_stepping_schemes(kind, scheme):
    model = ZOO["Bates"]
    check = mc.crosscheck(
        products_on(model)[kind], model, paths=2**14, seed=1, scheme=scheme, steps=8
    )
    assert check.ok, check


@pytest.mark.filterwarnings(
    "ignore:.*so heavy a tail", "ignore:.*may not exist", "ignore:.*percentage"
)
@settings(max_examples=30)
@given(data=st.data())
def test_extreme_terms_give_finite_results_or_an_error_that_names_one(data):
    name, kind = data.draw(st.sampled_from(CELLS))
    terms = [products_on(ZOO[name])[kind], ZOO[name]]
    numbers = [
        (place, field.name)
        for place, each in enumerate(terms)
        for field in fields(each)
        if isinstance(getattr(each, field.name), float)
    ]
    sizes = st.just(0) | st.floats(-14, 1.5).map(lambda power: 10**power)
    changes = data.draw(st.dictionaries(st.sampled_from(numbers), sizes, max_size=3))
    options = {
        "sampling": data.draw(st.sampled_from(SAMPLINGS)),
        "reduction": data.draw(st.sampled_from(["auto", (), ("control", "importance")])),
    }
    try:
        for (place, field), value in changes.items():
            terms[place] = replace(terms[place], **{field: value})
        found = [mc.price(*terms, paths=64, seed=1, steps=1, **options)]
        found += mc.greeks(
            *terms, ["gamma", "rho"], paths=8, seed=1, steps=1, reduction=()
        ).values()
    except ValueError as error:
        named = str(error).split()[0]
    else:
        assert all(np.isfinite(each.value + each.stderr) for each in np.hstack(found))
        return
    assert named in {field.name for each in terms for field in fields(each)}
