import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from mccore import Stream
from truth import assert_distribution, numpy_words


def test_ten_thousandth_word_is_the_one_in_the_cpp_standard():
    assert Stream(5489).raw(10_000)[-1] == 4123659995


@given(st.integers(0, 2**32 - 1), st.lists(st.integers(0, 1500), min_size=1, max_size=5))
def test_words_equal_numpys_however_they_are_asked_for(seed, sizes):
    stream = Stream(seed)
    assert_array_equal(
        np.concatenate([stream.raw(n) for n in sizes]), numpy_words(seed, sum(sizes))
    )


@pytest.mark.parametrize("key", [[0, 1], [5, 0, 1], list(range(1, 700))])
def test_a_long_seed_is_numpys_key(key):
    seed = sum(word << 32 * place for place, word in enumerate(key))
    assert_array_equal(Stream(seed).raw(1000), numpy_words(key, 1000))


def test_streams_without_a_seed_differ():
    assert Stream().raw(4).tolist() != Stream().raw(4).tolist()


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
@pytest.mark.parametrize("used", [0, 1, 624, 1001])
def test_a_copy_continues_from_the_same_state(clone, used):
    stream = Stream(7)
    stream.raw(used)
    duplicate = clone(stream)
    assert_array_equal(duplicate.gamma(0.4, 500), stream.gamma(0.4, 500))


def test_a_state_of_format_1_opens():
    peer = np.random.RandomState(3)
    peer.randint(0, 2**32, 100, dtype=np.uint32)
    state = {"format": 1, "words": peer.get_state()[1].tolist(), "used": 100}
    # The opcodes for mccore.random.stream.Stream(0).__setstate__(state).
    stored = b"cmccore.random.stream\nStream\n(I0\ntR" + pickle.dumps(state, 0)[:-1] + b"b."
    stream = pickle.loads(stored)
    assert_array_equal(stream.raw(900), numpy_words(3, 1000)[100:])


@pytest.mark.parametrize(
    ("damage", "words"),
    [({"used": 625}, "used"), ({"words": [0] * 624}, "not all zero"), ({"format": 2}, "format")],
)
def test_a_damaged_state_is_refused(damage, words):
    with pytest.raises(ValueError, match=words):
        Stream(0).__setstate__(Stream(1).__reduce__()[2] | damage)


def test_extreme_words_give_uniforms_inside_the_interval_and_normals_past_8():
    all_ones = 0x12DD9BB3  # tempers to 0xFFFFFFFF
    state = {"format": 1, "words": [0, 0, all_ones, all_ones] * 156, "used": 0}
    stream = Stream(0)
    stream.__setstate__(state)
    assert stream.uniform(2).tolist() == [2.0**-53, 1 - 2.0**-53]
    assert_allclose(stream.normal(2), [-8.2095361516, 8.2095361516], rtol=1e-10)


def test_uniforms_are_uniform_and_normals_are_their_inverse():
    uniforms = Stream(1).uniform(10**6)
    assert_distribution(uniforms, stats.uniform.cdf)
    assert_allclose(Stream(1).normal(10**6), special.ndtri(uniforms), rtol=1e-12)


def test_threads_that_share_a_stream_repeat_no_draw():
    stream = Stream(2)
    with ThreadPoolExecutor(4) as pool:
        words = np.concatenate(list(pool.map(stream.raw, [50_001] * 16)))
    assert_array_equal(np.sort(words), np.sort(numpy_words(2, words.size)))
