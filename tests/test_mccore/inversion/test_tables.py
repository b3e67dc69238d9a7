import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from mccore.inversion import tabulate
from mccore.inversion.tables import LAYOUT, quantiles
from mccore.inversion.tabulate import EMPTY, Family, Plan, Strip
from mccore.steppers.heston import Tabulated
from truth import PartDistribution


def whole_table(k, delta):
    return tabulate.build([family := Family(k, delta)], [tabulate.whole_plan(family)])[0]


def worst_cdf_error(k, delta, s, counts, scores, table):
    draws = quantiles(k, delta, s, counts, scores, table)
    rows = np.broadcast(s, counts, draws, ndtr(scores))
    return max(abs(PartDistribution(k, x, delta + 2 * n).cdf(q) - u) for x, n, q, u in rows)


@pytest.mark.parametrize(
    ("delta", "counts"),
    [(0, 0), (0.63, 0), (0.1, [1, 9, 2, 3, 1, 30, 7, 1, 2, 4000, 0, 1, 1e14])],
    ids=["X", "no count", "counts"],
)
@pytest.mark.parametrize(
    "k", [0.3, 3.1, *(pytest.param(k, marks=pytest.mark.long) for k in (0, 150))]
)
@pytest.mark.one_build
@pytest.mark.costly
def test_looked_up_and_inverted_quantiles_match_mpmath(k, delta, counts):
    # From under the floor to very narrow, and at scores on both sides of the tables' reach.
    s = np.array([1e-25, 1e-11, 1e-6, 1e-3, 0.04, 0.3, 1, 7, 300, 9e3, 5e4, 1e9, 1e14])
    scores = np.array([0.3, 1.9, 4.4, 2.9, 1.3, -0.4, 0.9, -4.6, 5, -1, 0.1, 1.5, -0.7])
    for table in whole_table(k, delta), EMPTY:
        assert worst_cdf_error(k, delta, s, counts, scores, table) < 2e-8


@pytest.mark.parametrize("delta", [1e-12, 2e-9, 1e-7, 1e-3])
@pytest.mark.one_build
@pytest.mark.costly
def test_a_distribution_under_the_floor_is_right_beside_a_y_of_any_size(delta):
    assert worst_cdf_error(1, delta, [0, 1e-10, 1e-9], 0, [0.5, -0.3, 1.2], EMPTY) < 2e-8


@pytest.mark.parametrize(
    ("k", "delta"),
    list(itertools.product([0, 1, 2, 2.99, 3, 8, 26, 1e6], [0, 1e-3, 0.05, 0.63, 6, 1e9])),
)
@pytest.mark.costly
def test_every_part_passes_its_check_and_holds_between_the_checked_points(k, delta):
    rng, table, size = np.random.default_rng(1), whole_table(k, delta), 20_000
    assert not np.isnan(table.coefficients[LAYOUT["most_patches"] :]).any()
    assert table.polynomial is not None
    logs = np.where(rng.random(size) < 0.5, rng.uniform(-26, 20, size), rng.normal(1, 2, size))
    counts = np.floor(np.exp(rng.exponential(1.5, size)) - 1)
    given, scores = (k, delta, np.exp(logs) / (1 + k), counts), rng.uniform(-4.5, 4.5, size)
    # The CDF is within 2e-8 if the draw lies between the exact quantiles that far either side.
    shift = 2e-8 * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2)
    looked_up = quantiles(*given, scores, table)
    assert np.all(quantiles(*given, scores - shift, EMPTY) < looked_up)
    assert np.all(quantiles(*given, scores + shift, EMPTY) > looked_up)


def test_a_part_that_fails_its_check_is_left_out():
    assert np.isnan(tabulate.fit_strip(Family(0.3, 0), Strip(0, 15), -1)).all()
    assert tabulate.fit_polynomial(0.3, -1) is None


def test_a_draw_that_misses_the_patches_is_inverted_directly():
    (table,) = tabulate.build([Family(0.3, 0)], [Plan([Strip(0, 15, margin=7)])])
    given = 0.3, 0, np.geomspace(0.01, 100, 40)[:, None], 0, np.linspace(-3, 3, 50)
    drawn, direct = quantiles(*given, table), quantiles(*given, EMPTY)
    assert_allclose(drawn, direct, rtol=1e-6)
    assert 0 < np.mean(abs(drawn / direct - 1) > 1e-13) < 0.1


def test_a_table_that_points_outside_itself_is_refused():
    table = whole_table(0.3, 20)
    with pytest.raises(ValueError, match="must lie within"):
        quantiles(0.3, 20, 1, 0, [0], table._replace(starts=table.starts + 1))


def test_tables_are_built_only_where_they_pay():
    def tables(paths, lengths):
        process = 0.010201, 6.21, 0.019, 0.61, -0.7
        return Tabulated(process, lengths, [0] * len(lengths), paths).tables

    def patches(table):
        return np.isfinite(table.coefficients[:, 0, 0]).sum()

    assert tables(300, [1]) == (EMPTY,)
    (few,), (many,), (daily,) = tables(10**4, [1]), tables(10**6, [1]), tables(10**3, [0.004] * 50)
    assert 0 < patches(few) < patches(many) / 2
    assert not few.starts[1:].any()  # hardly a path has a count
    assert few.polynomial is None
    assert daily.polynomial is not None
    # Fifty equal steps share their table, and the odd one after them gets none.
    assert [bool(patches(each)) for each in tables(300, [0.1] * 50 + [0.37])] == [True, False]


def test_the_tables_of_a_run_are_bounded():
    demand = np.full((1000, LAYOUT["counts"] * LAYOUT["strips"] + 1), 1e9, np.float32)
    family = Family(1, 0)
    plans = tabulate.worthwhile([family] * len(demand), demand)
    patches = sum(family.patches(strip.poisson_count) for plan in plans for strip in plan.strips)
    assert tabulate.MOST_PATCHES / 2 < patches <= tabulate.MOST_PATCHES
