"""The one loop: draw, step, observe, accumulate."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from mccore.buffers cimport address, doubles
from mccore.payoffs.payoff cimport Payoff
from mccore.random.twister cimport Twister, seed_with_key
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile, total

cdef extern from *:
    """
    #ifdef __AVX2__
    #define MCCORE_BUILD "avx2"
    #else
    #define MCCORE_BUILD "baseline"
    #endif
    """
    const char* MCCORE_BUILD

TILE_PATHS = TILE

cdef enum:
    QUARTER = TILE // 4


def isa():
    """Return the instruction set of the build in use: "avx2" or "baseline".

    The best one that the processor runs is picked at import. Setting the environment variable
    ``MCCORE_ISA=baseline`` before then overrides that.
    """
    return MCCORE_BUILD.decode()


cdef struct Moments:
    double count
    double mean
    double squares  # the sum of squared deviations from the mean


cdef void absorb(Moments* whole, Moments part) noexcept nogil:
    """Chan, Golub and LeVeque's (1979) update."""
    cdef double shift = part.mean - whole.mean, share = part.count / (whole.count + part.count)
    whole.squares += part.squares + shift * shift * whole.count * share
    whole.mean += shift * share
    whole.count += part.count


cdef Moments summarise(double* amounts, Py_ssize_t n) noexcept nogil:
    """One pass, measured from the first amount so that equal ones show no spread at all.

    As the origin is one of the n amounts, the last subtraction loses at most a factor of n.
    """
    cdef double gaps[QUARTER]
    cdef double squares[QUARTER]
    cdef double origin = amounts[0], a, b, c, d
    cdef Py_ssize_t i
    for i in range(n, TILE):
        amounts[i] = origin
    for i in range(QUARTER):  # vectorised
        a, b = amounts[i] - origin, amounts[i + QUARTER] - origin
        c, d = amounts[i + 2 * QUARTER] - origin, amounts[i + 3 * QUARTER] - origin
        gaps[i], squares[i] = (a + b) + (c + d), a * a + b * b + c * c + d * d
    cdef double gap = total(gaps, QUARTER) / n
    # Squares that underflow could leave the difference below zero.
    return Moments(n, origin + gap, max(total(squares, QUARTER) - n * gap * gap, 0.0))


def merge(whole, blocks):
    """Add the moments of `blocks` (blocks x payoffs x 3) to `whole` (payoffs x 3), in order."""
    cdef Py_ssize_t i, payoffs = len(whole), size = len(blocks) * payoffs
    cdef Moments* target = <Moments*>doubles(whole, 3 * payoffs)
    cdef Moments* parts = <Moments*>doubles(blocks, 3 * size)
    for i in range(size):
        absorb(&target[i % payoffs], parts[i])


@cython.final
cdef class Brake:
    """Lets one thread stop the blocks that others are running."""

    cdef volatile bint applied

    def apply(self):
        self.applied = True


@cython.final
cdef class Simulation:
    """A run of `paths`, cut into blocks that can be computed anywhere and in any order.

    Each block has its own twister, seeded from the four words of `key` and the block's number.
    """

    cdef tuple arguments
    cdef Stepper stepper
    cdef tuple payoffs
    cdef bint conditional
    cdef uint32_t key[4]
    cdef readonly Py_ssize_t paths, block_paths, blocks

    def __cinit__(
        self, Stepper stepper not None, payoffs, bint conditional, key, Py_ssize_t paths,
        Py_ssize_t block_paths,
    ):
        if paths < 1 or block_paths < 1:
            raise ValueError(f"paths and block_paths must be above 0, got {paths}, {block_paths}")
        self.stepper, self.payoffs, self.conditional = stepper, tuple(payoffs), conditional
        for payoff in self.payoffs:
            if not isinstance(payoff, Payoff):
                raise TypeError(f"payoffs must each be a Payoff, got {payoff!r}")
        self.key = key
        self.paths, self.block_paths = paths, block_paths
        self.blocks = (paths - 1) // block_paths + 1
        self.arguments = stepper, self.payoffs, conditional, key, paths, block_paths

    def __reduce__(self):
        return Simulation, self.arguments

    def run(self, Py_ssize_t start, Py_ssize_t stop, Brake brake=None):
        """The count, mean and squared deviations of each payoff, for each block in the range.

        Once `brake` is applied the call ends within one step of a tile, and its result is void.
        """
        if brake is None:
            brake = Brake()
        if not 0 <= start <= stop <= self.blocks:
            raise ValueError(f"blocks must lie within 0 to {self.blocks}, got {start} to {stop}")
        cdef Py_ssize_t i, count = len(self.payoffs)
        result, scratch = np.zeros((stop - start, count, 3)), np.zeros((count, TILE))
        pointers, room = np.empty(count, "uintp"), np.zeros((self.stepper.rows, TILE))
        cdef double* rows = doubles(room, room.size) if room.size else NULL
        cdef Moments* moments = <Moments*>doubles(result, result.size)
        cdef double* amounts = doubles(scratch, scratch.size)
        cdef PyObject** payoffs = <PyObject**>address(pointers, "uintp", count)
        for i in range(count):
            payoffs[i] = <PyObject*>self.payoffs[i]
        with nogil:
            for i in range(start, stop):
                self.run_block(
                    i, payoffs, count, amounts, rows, moments + (i - start) * count, brake
                )
        return result

    cdef void run_block(
        self, Py_ssize_t block, PyObject** payoffs, Py_ssize_t count, double* amounts,
        double* rows, Moments* moments, Brake brake,
    ) noexcept nogil:
        cdef Twister twister
        cdef uint32_t key[6]
        cdef Py_ssize_t i, date
        for i in range(4):
            key[i] = self.key[i]
        key[4], key[5] = <uint32_t>block, <uint32_t>(<uint64_t>block >> 32)
        seed_with_key(&twister, key, 6)

        cdef Tile tile
        cdef Py_ssize_t first = block * self.block_paths
        cdef Py_ssize_t end = first + min(self.block_paths, self.paths - first)
        memset(&tile, 0, sizeof(Tile))
        tile.conditional, tile.rows, tile.halted = self.conditional, rows, &brake.applied
        while first < end:
            memset(tile.log_return, 0, sizeof(tile.log_return))
            if self.conditional:
                memset(tile.undrawn, 0, sizeof(tile.undrawn))
            tile.first, tile.size = first, min(<Py_ssize_t>TILE, end - first)
            self.stepper.start(&tile)
            for date in range(self.stepper.steps + 1):
                if brake.applied:
                    return
                if date > 0:
                    self.stepper.advance(&tile, date - 1, &twister)
                for i in range(count):
                    (<Payoff>payoffs[i]).observe(&tile, date, amounts + i * TILE)
            for i in range(count):
                absorb(&moments[i], summarise(amounts + i * TILE, tile.size))
            first += tile.size
