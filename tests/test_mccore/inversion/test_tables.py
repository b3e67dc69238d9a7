import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import ndtr

from mccore.inversion import tabulate
from mccore.inversion.tables import LAYOUT, Family
from mccore.steppers.heston import Tabulated
from truth import PartDistribution

EVERY_STRIP = range(LAYOUT["strips"])
each_part = pytest.mark.parametrize(
    ("of_x", "delta"), [(True, 0), (True, 0.63), (False, 0)], ids=["X", "X + Y", "Y"]
)


def table_of(family, strips):
    return tabulate.build([family], [strips])[0]


def worst_cdf_error(k, of_x, delta, weights, scores, table):
    quantiles = Family(k, of_x, delta).quantiles(weights, scores, table)
    mean, variance = PartDistribution(k, 0, 1).moments(1)
    fixed = min(delta, 20 * variance / mean**2)  # X's table takes in a Y of a shape up to 20
    dists = [
        PartDistribution(k, weight, fixed) if of_x else PartDistribution(k, 0, weight)
        for weight in weights
    ]
    return max(
        abs(dist.cdf(x) - u) for dist, x, u in zip(dists, quantiles, ndtr(scores), strict=True)
    )


@each_part
@pytest.mark.parametrize(
    "k", [0.3, 3.1, *(pytest.param(k, marks=pytest.mark.long) for k in (0, 150))]
)
@pytest.mark.one_build
@pytest.mark.costly
def test_looked_up_and_inverted_quantiles_match_mpmath(k, of_x, delta):
    # From under the floor to over the top, and at scores on both sides of the tables' reach.
    weights = np.array([1e-25, 1e-11, 1e-6, 1e-3, 0.04, 0.3, 1, 7, 300, 9e3, 5e4, 1e9, 1e14])
    scores = np.array([0.3, 1.9, 4.4, 2.9, 1.3, -0.4, 0.9, -4.6, 5, -1, 0.1, 1.5, -0.7])
    for strips in EVERY_STRIP, []:
        table = table_of(Family(k, of_x, delta), strips)
        assert worst_cdf_error(k, of_x, delta, weights, scores, table) < 2e-8


@pytest.mark.parametrize("delta", [1e-12, 2e-9, 1e-7, 1e-3])
@pytest.mark.one_build
@pytest.mark.costly
def test_a_distribution_under_the_floor_is_right_beside_a_y_of_any_size(delta):
    weights, scores = np.array([0, 1e-10, 1e-9]), np.array([0.5, -0.3, 1.2])
    assert worst_cdf_error(1, True, delta, weights, scores, table_of(Family(1, True), [])) < 2e-8


@pytest.mark.parametrize(
    ("k", "of_x", "delta"),
    [
        *itertools.product([0, 1, 2, 2.99, 3, 8, 26, 1e6], [True, False], [0]),
        *itertools.product([0, 2.99, 3, 26], [True], [1e-3, 0.05, 0.63, 6, 1e9]),
    ],
)
@pytest.mark.costly
def test_every_patch_passes_its_check_and_holds_between_the_checked_points(k, of_x, delta):
    family, rng = Family(k, of_x, delta), np.random.default_rng(1)
    table = table_of(family, EVERY_STRIP)
    assert not np.isnan(table.coefficients).any()
    weights, scores = np.exp(rng.uniform(-26, 20, 5000)) / (1 + k), rng.uniform(-4.5, 4.5, 5000)
    # The CDF is within 2e-8 if the draw lies between the exact quantiles that far either side.
    shift, direct = 2e-8 * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2), table_of(family, [])
    looked_up = family.quantiles(weights, scores, table)
    assert np.all(family.quantiles(weights, scores - shift, direct) < looked_up)
    assert np.all(family.quantiles(weights, scores + shift, direct) > looked_up)


def test_a_patch_that_fails_its_check_is_inverted_directly():
    family, weights, scores = Family(0.3, True), np.full(50, 0.3), np.linspace(-3, 3, 50)
    failed = tabulate.Table(0, np.array([tabulate.fit_strip(family, i, -1) for i in range(20)]))
    assert np.isnan(failed.coefficients).all()
    direct = family.quantiles(weights, scores, table_of(family, []))
    assert_array_equal(family.quantiles(weights, scores, failed), direct)


def test_tables_are_built_only_where_they_pay():
    def strips(paths, lengths):
        stepper = Tabulated((0.010201, 6.21, 0.019, 0.61, -0.7), lengths, [0] * len(lengths), paths)
        return [len(table.coefficients) for table in stepper.tables]

    assert strips(300, [1]) == [0, 0]
    assert min(strips(10**6, [0.5])) > 0
    assert strips(10**5, [1])[1] == 0  # hardly a path has a count
    # Fifty equal steps share their tables, and the odd one after them gets none.
    assert [bool(n) for n in strips(300, [0.1] * 50 + [0.37])] == [True, True, False, False]


def test_the_tables_of_a_run_are_bounded():
    chosen = tabulate.worthwhile(np.full((1000, LAYOUT["strips"]), 1e9))
    assert tabulate.MOST_STRIPS / 2 < sum(map(len, chosen)) <= tabulate.MOST_STRIPS
