import copy
import gc
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import Generator, RandomState, SeedSequence
from numpy.random.bit_generator import ISeedSequence, SeedlessSeedSequence
from numpy.testing import assert_array_equal
from scipy import stats

from mccore import MT19937, Stream
from truth import numpy_words


class Counting(ISeedSequence):
    """A seed sequence that cannot spawn."""

    def __init__(self, most=624):
        self.most = most

    def generate_state(self, n_words, dtype=np.uint32):
        return np.arange(min(n_words, self.most), dtype=dtype) * 2654435761


def mixed_draws(rng):
    """Make draws that use each of the interface's four functions."""
    parts = rng.random(700), rng.normal(size=700), rng.integers(9, size=701, dtype=np.uint32)
    return np.concatenate([*parts, rng.bit_generator.random_raw(3)])


@given(st.integers(0, 2**32 - 1) | st.integers(0, 2**200))
def test_a_number_gives_the_words_of_a_stream(seed):
    assert_array_equal(MT19937(seed).random_raw(700), Stream(seed).raw(700))


def test_the_legacy_generator_gives_what_it_does_from_that_seed():
    assert_array_equal(RandomState(MT19937(7)).normal(size=999), RandomState(7).normal(size=999))


@pytest.mark.parametrize("seed", [SeedSequence(5), [5, 2**70], (1,), np.arange(3), Counting()])
def test_a_seed_sequence_or_a_list_gives_numpys_draws(seed):
    ours, theirs = (Generator(kind(seed)) for kind in (MT19937, np.random.MT19937))
    assert_array_equal(mixed_draws(ours), mixed_draws(theirs))


def test_any_seed_sequence_pickles_but_only_some_spawn():
    ours = Generator(MT19937(Counting()))
    assert_array_equal(mixed_draws(pickle.loads(pickle.dumps(ours))), mixed_draws(ours))
    with pytest.raises(TypeError, match="does not implement spawning"):
        ours.spawn(2)


@pytest.mark.parametrize("seed", [SeedlessSeedSequence(), Counting(4)])
def test_a_seed_sequence_that_gives_no_state_is_refused(seed):
    with pytest.raises(ValueError, match="seed must be a sequence whose generate_state gives 624"):
        MT19937(seed)


def test_children_are_numpys_and_a_copy_spawns_on_from_where_it_was():
    ours, theirs = Generator(MT19937(5)), Generator(np.random.MT19937(5))
    for _ in range(2):
        for child, peer in zip(ours.spawn(2), theirs.spawn(2), strict=True):
            assert type(child.bit_generator) is MT19937
            assert_array_equal(mixed_draws(child), mixed_draws(peer))
        ours = pickle.loads(pickle.dumps(ours))


def test_the_state_passes_to_and_from_numpys():
    ours, theirs = Generator(MT19937(1)), Generator(np.random.MT19937())
    for giver, taker in (ours, theirs), (theirs, ours):
        giver.random(333)
        taker.bit_generator.state = giver.bit_generator.state
        assert_array_equal(mixed_draws(taker), mixed_draws(giver))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
@pytest.mark.parametrize("wrap", [Generator, RandomState])
def test_a_copy_continues_from_the_same_state(clone, wrap):
    rng = wrap(MT19937())
    rng.normal(size=101)
    assert_array_equal(clone(rng).normal(size=999), rng.normal(size=999))


def test_generators_without_a_seed_differ():
    assert MT19937().random_raw(4).tolist() != MT19937().random_raw(4).tolist()


def test_scipy_draws_from_it():
    ours = stats.norm.rvs(size=9, random_state=Generator(MT19937(SeedSequence(2))))
    assert_array_equal(ours, np.random.Generator(np.random.MT19937(2)).standard_normal(9))


def test_the_interface_that_numba_uses_moves_the_same_state():
    bits = MT19937(3)
    interface = bits.ctypes
    drawn = [interface.next_uint32(interface.state) for _ in range(700)]
    assert_array_equal([*drawn, *bits.random_raw(9)], numpy_words(3, 709))


def test_a_generator_survives_a_second_seeding():
    rng = Generator(MT19937(1))
    rng.bit_generator.__init__(2)
    gc.collect()
    assert_array_equal(rng.random(700), RandomState(2).random(700))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ({"pos": 625}, "pos must be at most 624, got 625"),
        ({"pos": -1}, "pos must be at least 0"),
        ({"key": [1] * 623}, "key must hold 624 words"),
        ({"key": np.zeros(624, int)}, "not all zero"),
        ({"key": [2**32] * 624}, "key must be at most"),
    ],
)
def test_a_damaged_state_is_refused_and_the_old_one_kept(damage, words):
    bits, state = MT19937(1), MT19937(2).state
    with pytest.raises(ValueError, match=words):
        bits.state = state | {"state": state["state"] | damage}
    assert_array_equal(bits.random_raw(9), numpy_words(1, 9))


def test_another_generators_state_is_refused():
    with pytest.raises(ValueError, match="must be one of 'MT19937', got 'PCG64'"):
        MT19937().state = np.random.PCG64().state
