from libc.stdint cimport uint32_t

from mccore.tile cimport TILE


cdef struct Points:
    # Independent replicates of one point set. Path p is point (p // replicates) of
    # replicate (p % replicates), so that the replicates grow in step.
    Py_ssize_t dimensions
    Py_ssize_t replicates
    uint32_t first_replicate  # the number of replicate 0, if the run takes them one at a time
    uint32_t size  # of each replicate
    bint paired  # points 2k and 2k + 1 are in strata 2k and 2k + 1, either way round
    const uint32_t* keys  # two for each dimension
    const uint32_t* directions  # 32 for each dimension, bits reversed. NULL for a Latin hypercube


cdef struct PointIndices:
    # The replicate of each lane of a tile, and the index of its point in that replicate.
    Py_ssize_t size
    uint32_t replicate[TILE]
    uint32_t index[TILE]


cdef void locate_points(
    const Points* points, Py_ssize_t first, Py_ssize_t n, PointIndices* out
) noexcept nogil
cdef void fill_coordinate(
    const Points* points, const PointIndices* indices, Py_ssize_t dimension, bint random_shift,
    double* out,
) noexcept nogil
