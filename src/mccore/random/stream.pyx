"""The samplers, for Python."""

import os
import threading

import numpy as np

from mccore import _checks

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport floor, round
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from mccore.buffers cimport address
from mccore.random.chisquare cimport draw_chisquares
from mccore.random.gamma cimport draw_gamma
from mccore.random.poisson cimport draw_poisson
from mccore.random.rejection cimport Draws
from mccore.random.source cimport Layout, Source
from mccore.random.twister cimport (
    WORDS, Twister, fill_normal, fill_uniform, fill_words, seed_with_key, seed_with_word,
)
from mccore.tile cimport TILE

cdef enum:
    BATCH = 1024 * TILE  # draws between two looks for Ctrl-C

cdef double LARGEST = 1e290  # so that no draw overflows
cdef double LARGEST_COUNT = 9e18  # so that every count fits 64 bits

# Write n draws, at most TILE. `parameter` holds a tile of equal values.
ctypedef void (*Sampler)(
    Twister* twister, const double* parameter, double df, void* out, Py_ssize_t n
) noexcept nogil


cdef void words(
    Twister* twister, const double* _, double df, void* out, Py_ssize_t n
) noexcept nogil:
    fill_words(twister, <uint32_t*>out, n)


cdef void uniforms(
    Twister* twister, const double* _, double df, void* out, Py_ssize_t n
) noexcept nogil:
    fill_uniform(twister, <double*>out, n)


cdef void normals(
    Twister* twister, const double* _, double df, void* out, Py_ssize_t n
) noexcept nogil:
    fill_normal(twister, <double*>out, n)


cdef void gammas(
    Twister* twister, const double* shape, double df, void* out, Py_ssize_t n
) noexcept nogil:
    cdef Draws draws
    draw_gamma(twister, shape, &draws, n)
    memcpy(out, draws.value, n * sizeof(double))


cdef void counts(
    Twister* twister, const double* mean, double df, void* out, Py_ssize_t n
) noexcept nogil:
    cdef Draws draws
    cdef double whole = floor(mean[0]), part = mean[0] - whole
    cdef Py_ssize_t i
    draw_poisson(twister, mean, &draws, n)
    for i in range(n):  # past 2^53 a double skips the odd counts, and the excess does not
        (<int64_t*>out)[i] = (
            <int64_t>draws.value[i] if whole < 1e15
            else <int64_t>whole + <int64_t>round(draws.excess[i] + part)
        )


cdef void chisquares(
    Twister* twister, const double* nc, double df, void* out, Py_ssize_t n
) noexcept nogil:
    cdef Draws draws
    cdef Layout plain
    cdef Source source
    plain.aligned, source.layout, source.twister = False, &plain, twister
    draw_chisquares(&source, df, nc, &draws, n)
    memcpy(out, draws.value, n * sizeof(double))


@cython.final
cdef class Stream:
    """A Mersenne Twister and the samplers that draw from it.

    It pickles and copies with its state. Threads may share one: each call is whole.

    Parameters
    ----------
    seed : int, optional
        Any whole number from 0. Below 2**32 the words are those of
        ``numpy.random.RandomState(seed)``; from there on, of ``RandomState`` given the seed's
        32-bit words, lowest first. With none, the operating system supplies one.

    Examples
    --------
    >>> import mccore
    >>> mccore.Stream(5489).raw(2).tolist()
    [3499211612, 581869302]
    """

    cdef Twister twister
    cdef object lock

    def __cinit__(self, seed=None):
        self.lock = threading.Lock()
        if seed is None:
            seed = int.from_bytes(os.urandom(16), "little")
        seed = _checks.whole("seed", seed, 0)
        cdef Py_ssize_t length = (seed.bit_length() + 31) // 32
        if length <= 1:
            seed_with_word(&self.twister, seed)
        else:
            key = np.frombuffer(seed.to_bytes(4 * length, "little"), "<u4").astype("uint32")
            seed_with_key(&self.twister, <uint32_t*>address(key, "uint32", length), length)

    def __reduce__(self):
        # Users keep these. Every later release must open them, under this module's name too.
        with self.lock:
            state = {"format": 1, "words": self.twister.state, "used": self.twister.used}
        return Stream, (0,), state

    def __setstate__(self, state):
        _checks.whole("a stored Stream's format", state["format"], 1, 1)
        stored = [_checks.whole("a word", word, 0, 2**32 - 1) for word in state["words"]]
        if len(stored) != WORDS or not (stored[0] >> 31 or any(stored[1:])):
            raise ValueError(f"a stored Stream must hold {WORDS} words, not all zero")
        used = _checks.whole("used", state["used"], 0, WORDS)
        with self.lock:
            self.twister.state = stored
            self.twister.used = used

    cdef object draw(self, Sampler sampler, str dtype, object n, double value=0, double df=0):
        cdef Py_ssize_t size = _checks.whole("n", n, 0, 2**40)
        result = np.empty(size, dtype)
        cdef char* out = <char*>address(result, dtype, size)
        cdef Py_ssize_t i, done = 0, width = result.itemsize
        cdef double parameter[TILE]
        for i in range(TILE):
            parameter[i] = value
        with self.lock:
            while done < size:
                with nogil:
                    while True:
                        i = min(<Py_ssize_t>TILE, size - done)
                        sampler(&self.twister, parameter, df, out + done * width, i)
                        done += i
                        if done == size or done % BATCH == 0:
                            break
                PyErr_CheckSignals()
        return result

    def raw(self, n):
        """Return the next `n` 32-bit words."""
        return self.draw(words, "uint32", n)

    def uniform(self, n):
        """Return `n` uniforms of 52 bits, strictly between 0 and 1."""
        return self.draw(uniforms, "float64", n)

    def normal(self, n):
        """Return `n` standard normals: the inverse CDF of what `uniform` would have given."""
        return self.draw(normals, "float64", n)

    def gamma(self, shape, n):
        """Return `n` gamma variates of unit scale. A shape of 0 gives zeros."""
        return self.draw(gammas, "float64", n, _checks.real("shape", shape, 0, LARGEST))

    def poisson(self, mean, n):
        """Return `n` Poisson counts, as 64-bit integers. The mean may reach 9e18."""
        return self.draw(counts, "int64", n, _checks.real("mean", mean, 0, LARGEST_COUNT))

    def noncentral_chisquare(self, df, nc, n):
        """Return `n` variates with `df` degrees of freedom and noncentrality `nc`, both from 0."""
        nc, df = _checks.real("nc", nc, 0, LARGEST), _checks.real("df", df, 0, LARGEST)
        return self.draw(chisquares, "float64", n, nc, df)
