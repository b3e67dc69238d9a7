from libc.stdint cimport uint32_t

from mccore.tile cimport TILE


cdef struct Points:
    # Independent copies of one evenly spread set. Path p is point p // replicates of copy
    # p % replicates, so that every tile adds alike to every copy.
    Py_ssize_t dimensions
    Py_ssize_t replicates
    uint32_t size  # of each copy
    bint paired  # points 2k and 2k + 1 are in strata 2k and 2k + 1, either way round
    const uint32_t* keys  # two for each dimension
    const uint32_t* directions  # 32 for each dimension, bits reversed. NULL for a Latin hypercube


cdef struct Seats:
    # Where each lane of a tile sits among the points.
    Py_ssize_t size
    uint32_t replicate[TILE]
    uint32_t index[TILE]


cdef void find_seats(
    const Points* points, Py_ssize_t first, Py_ssize_t n, Seats* out
) noexcept nogil
cdef void fill_coordinate(
    const Points* points, const Seats* seats, Py_ssize_t dimension, bint turned, double* out
) noexcept nogil
