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
from mccore.random.draws cimport Draws
from mccore.random.gamma cimport FAST, GS_GKM3, GammaMethod, draw_gamma
from mccore.random.poisson cimport draw_poisson
from mccore.random.source cimport Layout, Source, make_plain
from mccore.random.twister cimport (
    WORDS, Twister, fill_normal, fill_uniform, fill_words, seed_with_key, seed_with_word,
)
from mccore.tile cimport TILE

cdef enum:
    BATCH = 1024 * TILE  # draws between two checks for Ctrl-C

cdef double EXACT_COUNTS_BELOW = 1e15  # a mean whose counts stay well under 2^53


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


cdef void gammas_by(
    GammaMethod method, Twister* twister, const double* shape, void* out, Py_ssize_t n
) noexcept nogil:
    cdef Draws draws
    draw_gamma(twister, method, shape, &draws, n)
    memcpy(out, draws.value, n * sizeof(double))


cdef void gammas(
    Twister* twister, const double* shape, double df, void* out, Py_ssize_t n
) noexcept nogil:
    gammas_by(GS_GKM3, twister, shape, out, n)


cdef void fast_gammas(
    Twister* twister, const double* shape, double df, void* out, Py_ssize_t n
) noexcept nogil:
    gammas_by(FAST, twister, shape, out, n)


cdef void counts(
    Twister* twister, const double* mean, double df, void* out, Py_ssize_t n
) noexcept nogil:
    cdef Draws draws
    cdef double whole
    cdef Py_ssize_t i
    draw_poisson(twister, mean, &draws, n)
    for i in range(n):  # past 2^53 a double skips the odd counts, and the excess does not
        whole = floor(mean[i])
        (<int64_t*>out)[i] = (
            <int64_t>draws.value[i] if whole < EXACT_COUNTS_BELOW
            else <int64_t>whole + <int64_t>round(draws.excess[i] + (mean[i] - whole))
        )


cdef void chisquares_by(
    GammaMethod method, Twister* twister, const double* nc, double df, void* out, Py_ssize_t n
) noexcept nogil:
    cdef Draws draws
    cdef Layout plain
    cdef Source source
    make_plain(&source, &plain, twister)
    draw_chisquares(&source, method, df, nc, &draws, n)
    memcpy(out, draws.value, n * sizeof(double))


cdef void chisquares(
    Twister* twister, const double* nc, double df, void* out, Py_ssize_t n
) noexcept nogil:
    chisquares_by(GS_GKM3, twister, nc, df, out, n)


cdef void fast_chisquares(
    Twister* twister, const double* nc, double df, void* out, Py_ssize_t n
) noexcept nogil:
    chisquares_by(FAST, twister, nc, df, out, n)


cdef bint is_fast(object method) except -1:
    return _checks.choice("method", method, ("gs-gkm3", "fast")) == "fast"


@cython.final
cdef class Stream:
    """Stream(seed=None)\n--\n\n\
    A Mersenne Twister and the samplers that draw from it.

    It pickles and copies with its state. Threads may share one: each call is atomic.

    Each sampler returns a new array of `n` draws, or fills and returns `out`. `out` is a writable,
    C-contiguous array of the sampler's type and of any shape. With it, `n` may be left out.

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
        self.restore(state["words"], state["used"], "words", "used")

    cdef restore(self, object key, object used, str key_name, str used_name):
        stored = [_checks.whole(key_name, word, 0, 2**32 - 1) for word in np.ravel(key).tolist()]
        if len(stored) != WORDS or not (stored[0] >> 31 or any(stored[1:])):
            raise ValueError(
                f"{key_name} must hold {WORDS} words, not all zero, got {len(stored)}: "
                f"{stored!r:.40}"
            )
        used = _checks.whole(used_name, used, 0, WORDS)
        with self.lock:
            self.twister.state = stored
            self.twister.used = used

    cdef object draw(self, Fill fill, str dtype, object n, object out, double value=0, double df=0):
        if out is None:
            out = np.empty(_checks.whole("n", n, 0, 2**40), dtype)
        cdef Py_ssize_t size = _checks.target("out", out, dtype, None).size
        if n is not None and _checks.whole("n", n, 0) != size:
            raise ValueError(f"n must be the size of out, {size}, or be left out, got {n}")
        cdef char* start = <char*>address(out, dtype, size)
        cdef Py_ssize_t i, done = 0, width = out.itemsize
        cdef double parameter[TILE]
        for i in range(TILE):
            parameter[i] = value
        with self.lock:
            while done < size:
                with nogil:
                    while True:
                        i = min(<Py_ssize_t>TILE, size - done)
                        fill(&self.twister, parameter, df, start + done * width, i)
                        done += i
                        if done == size or done % BATCH == 0:
                            break
                PyErr_CheckSignals()
        return out

    def raw(self, n=None, *, out=None):
        """Return the next `n` 32-bit words, as uint32.

        Parameters
        ----------
        n, out
            As for every sampler of a `Stream`.
        """
        return self.draw(words, "uint32", n, out)

    def uniform(self, n=None, *, out=None):
        """Return `n` uniforms of 52 bits, strictly between 0 and 1.

        Parameters
        ----------
        n, out
            As for every sampler of a `Stream`.
        """
        return self.draw(uniforms, "float64", n, out)

    def normal(self, n=None, *, out=None):
        """Return `n` standard normals: the inverse CDF of what `uniform` would have given.

        Parameters
        ----------
        n, out
            As for every sampler of a `Stream`.
        """
        return self.draw(normals, "float64", n, out)

    def gamma(self, shape, n=None, *, method="gs-gkm3", out=None):
        """Return `n` gamma variates of unit scale.

        Parameters
        ----------
        shape : float
            The shape, at least 0. A shape of 0 gives zeros.
        n, out
            As for every sampler of a `Stream`.
        method : {"gs-gkm3", "fast"}, default "gs-gkm3"
            "gs-gkm3" is Fishman's (1996) GS* up to a shape of 1 and GKM3 above it, which Broadie
            and Kaya use. "fast" is Kundu and Gupta's (2007) and Marsaglia and Tsang's (2000)
            samplers, which reject fewer trials. Both are exact.

        Examples
        --------
        >>> import mccore
        >>> round(float(mccore.Stream(1).gamma(2.5, 100_000).mean()), 1)
        2.5
        """
        shape = _checks.real("shape", shape, 0, largest_parameter())
        cdef Fill sampler = fast_gammas if is_fast(method) else gammas
        return self.draw(sampler, "float64", n, out, shape)

    def poisson(self, mean, n=None, *, out=None):
        """Return `n` Poisson counts, as int64.

        Parameters
        ----------
        mean : float
            The mean, from 0 to 9e18.
        n, out
            As for every sampler of a `Stream`.
        """
        return self.draw(counts, "int64", n, out, _checks.real("mean", mean, 0, largest_count()))

    def noncentral_chisquare(self, df, nc, n=None, *, method="gs-gkm3", out=None):
        """Return `n` noncentral chi-square variates.

        Parameters
        ----------
        df, nc : float
            The degrees of freedom and the noncentrality, each at least 0.
        n, out
            As for every sampler of a `Stream`.
        method : {"gs-gkm3", "fast"}, default "gs-gkm3"
            The sampler of the one gamma variate that each draw takes, as for `gamma`.
        """
        df = _checks.real("df", df, 0, largest_parameter())
        nc = _checks.real("nc", nc, 0, largest_parameter())
        cdef Fill sampler = fast_chisquares if is_fast(method) else chisquares
        return self.draw(sampler, "float64", n, out, nc, df)
