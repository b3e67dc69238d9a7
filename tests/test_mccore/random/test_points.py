import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.stats import qmc

from mccore.block import Simulation
from mccore.payoffs.payoff import Payoff
from mccore.random import joe_kuo
from mccore.random.sampler import Sampler
from mccore.steppers.gbm import Lognormal
from truth import assert_distribution


def points(sampling, dimensions, size, seed=0, replicates=1, random_shift=False):
    """Dimensions x paths."""
    key, paths = [seed, 0, 0, 0], size * replicates
    sampler = Sampler(
        sampling, [1], dimensions, 0, key, replicates, size, random_shift=random_shift
    )
    simulation = Simulation(Lognormal([0], [1]), [Payoff()], False, key, paths, 1000, sampler)
    scores = [simulation.trace(block)[2] for block in range(simulation.blocks)]
    return special.ndtr(np.hstack(scores))


def test_the_direction_numbers_are_scipys():
    # In Gray code order, point 2^k - 1 is the kth direction number.
    engine = qmc.Sobol(joe_kuo.DIMENSIONS, scramble=False, bits=32)
    theirs = engine.random_base2(14)[2 ** np.arange(1, 15) - 1]
    ours = [
        [int(f"{word:032b}"[::-1], 2) / 2**32 for word in joe_kuo.directions(dimension)[:14]]
        for dimension in range(joe_kuo.DIMENSIONS)
    ]
    assert np.array_equal(np.transpose(ours), theirs)


@pytest.mark.parametrize("replicates", [1, 3, 67])
def test_each_replicate_of_the_sobol_points_is_a_net(replicates):
    u = points("sobol", 40, 256, replicates=replicates).reshape(40, 256, replicates)
    assert (np.sort((u * 256).astype(int), axis=1) == np.arange(256)[:, None]).all()
    for across in 2 ** np.arange(9):
        boxes = (u[0] * across).astype(int) * (256 // across) + (u[1] * 256 // across).astype(int)
        assert (np.sort(boxes, axis=0) == np.arange(256)[:, None]).all()


@given(st.integers(1, 700), st.integers(1, 5), st.integers(0, 2**32 - 1))
def test_a_latin_hypercube_of_any_size_fills_every_stratum(size, replicates, seed):
    u = points("lhs", 3, size, seed, replicates).reshape(3, size, replicates)
    assert (np.sort((u * size).astype(int), axis=1) == np.arange(size)[:, None]).all()


@pytest.mark.parametrize("random_shift", [False, True])
@pytest.mark.parametrize(("sampling", "size"), [("sobol", 8), ("lhs", 11), ("stratified", 3)])
def test_over_the_replicates_a_point_is_uniform_in_the_cube(sampling, size, random_shift):
    u = points(sampling, 3, size, replicates=20_000, random_shift=random_shift).reshape(3, size, -1)
    for point in u[:, 0], u[:, -1]:
        assert_distribution(point[0], "uniform")
        assert_distribution((point[1] - point[2]) % 1, "uniform")
        assert_distribution(
            (point[0, 1:] - point[0, :-1]) % 1, "uniform"
        )  # from one replicate to the next


def test_a_latin_hypercubes_columns_have_only_sampling_correlation():
    correlations = np.corrcoef(points("lhs", 100, 1000))[np.triu_indices(100, 1)]
    assert correlations.std() == pytest.approx(1000**-0.5, rel=0.1)


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(100), marks=pytest.mark.long)])
def test_sobol_points_are_never_at_an_edge_and_differ_by_seed(seeds):
    firsts = set()
    for seed in seeds:
        u = points("sobol", 64, 2**16, seed)
        assert 0 < u.min() < u.max() < 1
        firsts.add(u[0, 0])
    assert len(firsts) == len(seeds)
