"""MT19937 (Matsumoto and Nishimura, 1998, with their seeding of 2002), an array at a time."""

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from mccore.special.elementary cimport from_bits, to_bits
from mccore.special.normal cimport normal_scores
from mccore.tile cimport TILE

cdef enum:
    LAG = 397


cdef inline uint32_t fold(uint32_t word) noexcept nogil:
    return word ^ (word >> 30)


cdef void seed_with_word(Twister* twister, uint32_t seed) noexcept nogil:
    cdef int i
    twister.state[0] = seed
    for i in range(1, WORDS):
        twister.state[i] = 1812433253U * fold(twister.state[i - 1]) + <uint32_t>i
    twister.used = WORDS


cdef void seed_with_key(Twister* twister, const uint32_t* key, Py_ssize_t length) noexcept nogil:
    seed_with_word(twister, 19650218U)
    cdef uint32_t* state = twister.state
    cdef uint32_t i = 1, j = 0, last = state[0]
    cdef Py_ssize_t count, keyed = max(<Py_ssize_t>WORDS, length)
    for count in range(keyed + WORDS - 1):
        if count < keyed:
            last = (state[i] ^ (fold(last) * 1664525U)) + key[j] + j
            j = j + 1 if j + 1 < length else 0
        else:
            last = (state[i] ^ (fold(last) * 1566083941U)) - i
        state[i] = last
        i = i + 1 if i + 1 < WORDS else 1
    state[0] = 0x80000000U


cdef inline uint32_t twist(uint32_t word, uint32_t following, uint32_t lagged) noexcept nogil:
    cdef uint32_t joined = (word & 0x80000000U) | (following & 0x7FFFFFFFU)
    return lagged ^ (joined >> 1) ^ ((0U - (following & 1U)) & 0x9908B0DFU)


cdef void refill(Twister* twister) noexcept nogil:
    cdef uint32_t* state = twister.state
    cdef Py_ssize_t i
    for i in range(WORDS - LAG):  # vectorised
        state[i] = twist(state[i], state[i + 1], state[i + LAG])
    for i in range(WORDS - LAG, WORDS - 1):  # vectorised
        state[i] = twist(state[i], state[i + 1], state[i + LAG - WORDS])
    state[WORDS - 1] = twist(state[WORDS - 1], state[0], state[LAG - 1])
    twister.used = 0


cdef void fill_words(Twister* twister, uint32_t* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, count
    cdef const uint32_t* fresh
    while n > 0:
        if twister.used >= WORDS:
            refill(twister)
        count = min(n, WORDS - twister.used)
        fresh = twister.state + twister.used
        for i in range(count):  # vectorised
            out[i] = temper(fresh[i])
        twister.used += count
        out += count
        n -= count


cdef void fill_uniform(Twister* twister, double* out, Py_ssize_t n) noexcept nogil:
    """Up to TILE uniforms of two words each: the midpoints of 2^52 cells, so never 0 or 1."""
    cdef uint32_t words[2 * TILE]
    cdef uint64_t bits = 0
    cdef Py_ssize_t i
    fill_words(twister, words, 2 * n)
    for i in range(n):  # vectorised
        memcpy(&bits, &words[2 * i], 8)
        out[i] = from_bits(to_bits(1.0) | (bits >> 12)) - (1 - 2.0 ** -53)


cdef void fill_normal(Twister* twister, double* out, Py_ssize_t n) noexcept nogil:
    """Up to TILE normals, by inversion. They reach 8.2 standard deviations."""
    cdef double u[TILE]
    fill_uniform(twister, u, n)
    normal_scores(u, out, n)
