"""The sampling method of a run, which all of its sources of draws share."""

import numpy as np

from mccore.random import bridge, joe_kuo

cimport cython
from libc.stdint cimport uint32_t

from mccore.buffers cimport address
from mccore.random.source cimport Rotation

SAMPLINGS = "pseudo", "antithetic", "stratified", "lhs", "sobol"
MOST_INPUTS = 64  # that get coordinates of the points. Any others are pseudo-random.


@cython.final
cdef class Sampler:
    """Samples steps of these `lengths`. Each has some `factors`, of which `leader` matters most.

    "stratified", "lhs" and "sobol" make `replicates` sets of `size` points, scrambled by `key`. If
    `random_shift`, the coordinates of each replicate's terminal values also get a uniform shift,
    modulo 1, so that no discontinuity of a payoff falls at the same place in every replicate's
    strata. `common_numbers` asks for common random numbers from "pseudo" too.

    A `proposal` for importance sampling is (shifts, shares, spread). The first dimensions get the
    standard deviations in `spread`, and one row of `shifts`, drawn with the probabilities `shares`.

    The last `jump_factors` of the factors are for jumps, and have no bearing on the others' draws.
    If `paired`, each even path and the next are in neighbouring strata. "lhs" and "sobol" keep
    coordinates for so many `inputs`, which are normals that belong to no step. A bridge that is
    built `from_the_end` gives nearly the same paths once its first steps are cut short or dropped.
    """

    def __cinit__(
        self, str sampling="pseudo", lengths=(), Py_ssize_t factors=0, Py_ssize_t leader=0, key=(),
        Py_ssize_t replicates=1, Py_ssize_t size=1, bint common_numbers=False,
        bint random_shift=False, proposal=None, Py_ssize_t jump_factors=0, bint paired=False,
        Py_ssize_t inputs=0, bint from_the_end=False,
    ):
        if sampling not in SAMPLINGS or replicates < 1 or not 0 < size <= 2 ** 30:
            raise ValueError(f"cannot make {replicates} replicates of {size} {sampling!r} points")
        if not 0 <= jump_factors <= max(factors, 0):
            raise ValueError(f"jump_factors must be from 0 to {factors}, got {jump_factors}")
        if paired and (sampling != "stratified" or replicates > 1 or size % 2):
            raise ValueError(f"cannot pair {replicates} replicates of {size} {sampling!r} points")
        self.arguments = (
            sampling, lengths, factors, leader, key, replicates, size, common_numbers, random_shift,
            proposal, jump_factors, paired, inputs, from_the_end,
        )
        self.storage = []
        cdef bint has_points = sampling not in ("pseudo", "antithetic")
        self.layout.by_inversion = common_numbers or sampling != "pseudo" or proposal is not None
        self.layout.antithetic = sampling == "antithetic"
        inputs = min(max(inputs, 0), MOST_INPUTS) if sampling in ("lhs", "sobol") else 0
        dimensions = 0
        if self.layout.by_inversion and len(lengths) and factors > 0:
            self.build_bridge(
                sampling, lengths, factors, leader, jump_factors, proposal, from_the_end
            )
            self.layout.random_shift = random_shift
            dimensions = self.layout.intervals * self.layout.factors + (self.layout.components > 1)
            dimensions = 1 if sampling == "stratified" else dimensions
        if not (has_points and dimensions + inputs):
            return
        dimensions = min(dimensions + inputs, joe_kuo.DIMENSIONS)
        keys = np.random.SeedSequence(key).generate_state(2 * dimensions)
        self.layout.first_input = dimensions - inputs
        self.layout.points.dimensions, self.layout.points.paired = dimensions, paired
        self.layout.points.replicates, self.layout.points.size = replicates, size
        self.layout.points.keys = <uint32_t*>self.keep(keys, "uint32")
        if sampling == "sobol":
            directions = [joe_kuo.directions(each) for each in range(dimensions)]
            self.layout.points.directions = <uint32_t*>self.keep(directions, "uint32")

    cdef void build_bridge(
        self, str sampling, lengths, Py_ssize_t factors, Py_ssize_t leader, Py_ssize_t jump_factors,
        proposal, bint from_the_end,
    ) except *:
        diffusion = min(factors - jump_factors, joe_kuo.DIMENSIONS)
        factors = min(factors, joe_kuo.DIMENSIONS)
        # Sobol's dimensions limit the intervals of the bridge that the points can place.
        intervals = bridge.most_intervals(len(lengths), from_the_end)
        intervals = min(intervals, joe_kuo.DIMENSIONS // (diffusion or factors))
        # The normals of the terminal values are kept, and any others that the proposal shifts.
        kept = min(max(0 if proposal is None else len(proposal[2]), factors), intervals * factors)
        if sampling not in ("lhs", "sobol"):  # only the kept normals need a bridge
            intervals = (kept - 1) // factors + 1
        self.layout.factors, self.layout.diffusion_factors = factors, diffusion
        self.layout.leader = leader % max(diffusion, 1)
        self.layout.intervals, self.layout.kept = intervals, kept
        splits, steps = bridge.rotations(np.asarray(lengths, dtype=float), intervals, from_the_end)
        self.layout.splits = <Rotation*>self.keep(splits, "float64")
        self.layout.steps = <Rotation*>self.keep(steps, "float64")
        if proposal is not None:
            shifts, shares, spread = proposal
            moves, spreads = np.zeros((len(shares), kept)), np.ones(kept)
            moves[:, :len(spread)], spreads[:len(spread)] = shifts[:, :kept], spread[:kept]
            self.layout.components = len(shares)
            self.layout.shares = <double*>self.keep(shares, "float64")
            self.layout.shifts = <double*>self.keep(moves, "float64")
            self.layout.spread = <double*>self.keep(spreads, "float64")

    def __reduce__(self):
        return Sampler, self.arguments

    cdef void* keep(self, object values, str dtype) except? NULL:
        copy = np.array(values, dtype=dtype, order="C")
        self.storage.append(copy)
        return address(copy, dtype, copy.size)
