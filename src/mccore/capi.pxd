# The public Cython API. See docs/embedding.md.
#
# A module that was compiled against this file keeps working with every later release. So it
# cimports nothing internal, and nothing here changes, but for additions at the end.

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t


cdef struct stream_t:
    # A Mersenne Twister, for one thread at a time. Seed it, copy it, but leave its fields alone.
    uint32_t _state[624]
    Py_ssize_t _used


# Seed a stream as mccore.Stream(seed) is seeded.
cdef void seed_stream(stream_t* stream, uint64_t seed) noexcept nogil

# One of many independent streams under a seed: one for each block of paths, say.
cdef void seed_substream(stream_t* stream, uint64_t seed, uint64_t number) noexcept nogil

# The twister within an mccore.Stream or mccore.MT19937, which the caller must keep alive.
cdef stream_t* stream_of(object owner) except NULL

# Each writes n draws to `out`, and draw i has parameter i. A bad value raises a ValueError, for
# which alone the GIL is taken, and then nothing has been drawn or written.
cdef int raw(stream_t* stream, uint32_t* out, Py_ssize_t n) except -1 nogil
cdef int uniform(stream_t* stream, double* out, Py_ssize_t n) except -1 nogil
cdef int normal(stream_t* stream, double* out, Py_ssize_t n) except -1 nogil
cdef int gamma(stream_t* stream, const double* shape, double* out, Py_ssize_t n) except -1 nogil
cdef int poisson(stream_t* stream, const double* mean, int64_t* out, Py_ssize_t n) except -1 nogil
cdef int noncentral_chisquare(
    stream_t* stream, double df, const double* nc, double* out, Py_ssize_t n
) except -1 nogil


# HestonStep(kappa=, theta=, sigma=, rho=, dt=, drift=0) builds the tables, and needs the GIL.
@cython.final
cdef class HestonStep:
    cdef object _stepper, _arguments


# Move n paths one exact step on, in place. `integrated_variance` is added to, and may be NULL.
cdef int advance(
    HestonStep step, stream_t* stream, double* log_spot, double* variance,
    double* integrated_variance, Py_ssize_t n,
) except -1 nogil
