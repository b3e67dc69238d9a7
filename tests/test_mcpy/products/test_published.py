import pytest

import mcpy as mc
from mcpy.analytic.prices import formula_if_any
from mcpy.products.capabilities import is_continuous
from published import ON_SEVERAL, PUBLISHED
from published_paths import ON_PATHS
from truth import assert_within_error_bar

pytestmark = pytest.mark.one_build


@pytest.mark.parametrize(
    ("model", "product", "value", "tolerance"), PUBLISHED + ON_SEVERAL + ON_PATHS
)
@pytest.mark.costly
def test_the_default_method_is_within_its_error_bar_and_that_within_a_hundredth(
    model, product, value, tolerance
):
    costly = isinstance(model, mc.Heston) and (len(product._dates) > 50 or is_continuous(product))
    estimate = mc.price(product, model, paths=2**14 if costly else 2**17, seed=1)
    assert_within_error_bar(estimate, value, tolerance + 0.003 * value * (not estimate.exact))
    assert estimate.stderr < max(0.01 * value, 1e-6)


def test_each_formula_gives_the_published_figure():
    checked = 0
    for case in ON_SEVERAL + ON_PATHS:
        model, product, value, tolerance = case.values
        if formula := formula_if_any(product, model):
            assert formula.value == pytest.approx(value, abs=tolerance), case.id
            checked += 1
    assert checked == 27
