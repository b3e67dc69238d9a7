"""Scrambled Sobol points and Latin hypercubes. Each point is uniform, and never 0 or 1.

Every choice is a hash of a key, the replicate and the point, so no tile depends on earlier tiles.
"""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from mccore.special.elementary cimport clamp, from_bits, to_bits

cdef enum:
    BITS = 32


cdef inline uint32_t mix(uint32_t x) noexcept nogil:
    """A bijection in which each bit moves all the others, with Wellons's constants."""
    x = (x ^ (x >> 16)) * 0x7FEB352DU
    x = (x ^ (x >> 15)) * 0x846CA68BU
    return x ^ (x >> 16)


cdef inline uint32_t reverse(uint32_t x) noexcept nogil:
    x = ((x >> 1) & 0x55555555U) | ((x & 0x55555555U) << 1)
    x = ((x >> 2) & 0x33333333U) | ((x & 0x33333333U) << 2)
    x = ((x >> 4) & 0x0F0F0F0FU) | ((x & 0x0F0F0F0FU) << 4)
    x = ((x >> 8) & 0x00FF00FFU) | ((x & 0x00FF00FFU) << 8)
    return (x >> 16) | (x << 16)


cdef inline double fraction(uint32_t high, uint32_t low) noexcept nogil:
    """The midpoint of one of 2^52 cells."""
    return from_bits(to_bits(1.0) | (<uint64_t>high << 20) | (low >> 12)) - (1 - 2.0 ** -53)


cdef void locate_points(
    const Points* points, Py_ssize_t first, Py_ssize_t n, PointIndices* out
) noexcept nogil:
    cdef Py_ssize_t i, replicate = first % points.replicates, index = first // points.replicates
    out.size = n
    for i in range(n):
        out.replicate[i], out.index[i] = <uint32_t>replicate, <uint32_t>index
        replicate += 1
        if replicate == points.replicates:
            replicate, index = 0, index + 1


cdef inline void fill_by_doubling(
    const uint32_t* directions, uint32_t first, Py_ssize_t n, uint32_t* out
) noexcept nogil:
    """Fill an aligned run of n points, given its `first`, by doubling the part already filled.

    The Gray code is linear, so the two halves of an aligned run differ by one word.
    """
    cdef Py_ssize_t i, half = 1, bit = 0
    cdef uint32_t word
    out[0] = first
    while half < n:
        word = directions[bit] ^ (directions[bit - 1] if bit else 0)
        for i in range(half):
            out[half + i] = out[i] ^ word
        half, bit = 2 * half, bit + 1


cdef void fill_net(
    const uint32_t* directions, const PointIndices* indices, Py_ssize_t replicates, uint32_t* out
) noexcept nogil:
    """Sobol's coordinates in Gray code order, where each differs from the last by one direction."""
    cdef uint32_t index = indices.index[0], gray = index ^ (index >> 1), word = 0
    cdef Py_ssize_t bit, i, start = 0, end = replicates - indices.replicate[0]
    for bit in range(BITS):
        word ^= directions[bit] * ((gray >> bit) & 1)
    if replicates == 1 and index % indices.size == 0 == indices.size & (indices.size - 1):
        fill_by_doubling(directions, word, indices.size, out)
        return
    while start < indices.size:
        for i in range(start, min(end, indices.size)):
            out[i] = word
        start, end, index, bit = end, end + replicates, index + 1, 0
        while bit < BITS - 1 and not (index >> bit) & 1:
            bit += 1
        word ^= directions[bit]


cdef void scramble(
    const uint32_t* words, const uint32_t* a, const uint32_t* b, double* out, Py_ssize_t n
) noexcept nogil:
    """Owen's scramble, in which each digit is flipped or not by a hash of the digits before it.

    With the bits reversed, sums and products do just that (Laine and Karras, 2011; Burley, 2020).
    """
    cdef uint32_t high[TILE]
    cdef uint32_t low[TILE]
    cdef uint32_t x
    cdef Py_ssize_t i
    for i in range(n):  # vectorised
        x = words[i]
        x = ((x ^ (x * 0x3D20ADEAU)) + a[i]) * (b[i] | 1U)
        x ^= x * 0x05526C56U
        x = (x + (b[i] >> 7)) * ((a[i] >> 11) | 1U)
        x ^= x * 0x53A22864U
        high[i], low[i] = reverse(x), mix(x ^ b[i])
    for i in range(n):  # vectorised
        out[i] = fraction(high[i], low[i])


cdef inline uint32_t shuffle(
    uint32_t x, uint32_t a, uint32_t b, uint32_t mask, int half
) noexcept nogil:
    """A bijection of the numbers up to `mask`, which is 1 less than a power of two."""
    x = ((x ^ a) * ((a >> 9) | 1U)) & mask
    x = ((x ^ (x >> half)) * ((b >> 3) | 1U) + (a >> 17)) & mask
    x = ((x ^ (x >> half)) * ((b >> 14) | 1U) + b) & mask
    return x ^ (x >> half)


cdef void shuffle_strata(
    const PointIndices* indices, uint32_t size, const uint32_t* a, const uint32_t* b,
    uint32_t* stratum,
) noexcept nogil:
    """Assign `size` strata to the points in a shuffled order (after Kensler, 2013)."""
    cdef uint32_t mask = 1, word
    cdef int bits = 1
    cdef Py_ssize_t i, n = indices.size
    while mask < size - 1:
        mask, bits = 2 * mask + 1, bits + 1
    cdef int half = (bits + 1) // 2
    for i in range(n):  # vectorised
        stratum[i] = shuffle(indices.index[i], a[i], b[i], mask, half)
    for i in range(n if size <= mask else 0):
        while stratum[i] >= size:
            stratum[i] = shuffle(stratum[i], a[i], b[i], mask, half)
    for i in range(n):  # vectorised
        # A uniform offset makes every stratum as likely as any other, whatever the shuffle.
        word = stratum[i] + <uint32_t>((<uint64_t>mix(a[i] ^ b[i]) * size) >> 32)
        stratum[i] = word - size if word >= size else word


cdef void fill_strata(
    const Points* points, const PointIndices* indices, const uint32_t* a, const uint32_t* b,
    double* out,
) noexcept nogil:
    """One point in each stratum."""
    cdef uint32_t stratum[TILE]
    cdef uint32_t word
    cdef double width = 1. / points.size
    cdef Py_ssize_t i, n = indices.size
    if points.paired:
        for i in range(n):  # vectorised
            stratum[i] = indices.index[i] ^ (mix(mix((indices.index[i] >> 1) + b[i]) ^ a[i]) >> 31)
    else:
        shuffle_strata(indices, points.size, a, b, stratum)
    for i in range(n):  # vectorised
        word = mix(mix(indices.index[i] + a[i]) ^ b[i])
        out[i] = (<int>stratum[i] + fraction(word, word * b[i])) * width


cdef void fill_coordinate(
    const Points* points, const PointIndices* indices, Py_ssize_t dimension, bint random_shift,
    double* out,
) noexcept nogil:
    """If `random_shift`, each replicate also gets a uniform shift, modulo 1."""
    cdef uint32_t a[TILE]
    cdef uint32_t b[TILE]
    cdef uint32_t words[TILE]
    cdef uint32_t first = points.keys[2 * dimension], second = points.keys[2 * dimension + 1]
    cdef double u
    cdef Py_ssize_t i, n = indices.size, period = min(n, points.replicates)
    for i in range(period):  # vectorised
        a[i] = mix(first + (points.first_replicate + indices.replicate[i]) * 0x9E3779B9U)
        b[i] = mix(second ^ a[i])
    while period < n:  # the lanes cycle through the replicates
        i = min(period, n - period)
        memcpy(&a[period], a, i * sizeof(uint32_t))
        memcpy(&b[period], b, i * sizeof(uint32_t))
        period += i
    if points.directions == NULL:
        fill_strata(points, indices, a, b, out)
    else:
        fill_net(points.directions + BITS * dimension, indices, points.replicates, words)
        scramble(words, a, b, out, n)
    for i in range(n if random_shift else 0):  # vectorised
        u = out[i] + fraction(mix(a[i] + b[i]), 0)
        out[i] = u - 1 if u >= 1 else u
    for i in range(n):  # vectorised
        out[i] = clamp(out[i], 2.0 ** -53, 1 - 2.0 ** -53)
