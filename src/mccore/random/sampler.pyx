"""How a run is sampled: everything that its sources share."""

import numpy as np

from mccore.random import bridge, joe_kuo

cimport cython
from libc.stdint cimport uint32_t

from mccore.buffers cimport address
from mccore.random.source cimport Turn

SAMPLINGS = "pseudo", "antithetic", "stratified", "lhs", "sobol"


@cython.final
cdef class Sampler:
    """For steps of these `lengths`, each with some `factors`, of which `leader` matters most.

    "stratified", "lhs" and "sobol" make `replicates` copies of `size` points, scrambled by `key`.
    If `turned`, each copy's totals are also turned round the unit circle, so that no jump in a
    payoff falls at the same place in every copy's strata. `aligned` asks for common random numbers
    from "pseudo" too. A `proposal` is (shifts, shares, spread): the first dimensions are each
    multiplied by their spread, and moved by one row of the shifts, which is chosen by its share.

    The last `jump_factors` of the factors are for jumps, and have no bearing on the others' draws.
    If `paired`, each even path and the next are in neighbouring strata.
    """

    def __cinit__(
        self, str sampling="pseudo", lengths=(), Py_ssize_t factors=0, Py_ssize_t leader=0, key=(),
        Py_ssize_t replicates=1, Py_ssize_t size=1, bint aligned=False, bint turned=False,
        proposal=None, Py_ssize_t jump_factors=0, bint paired=False,
    ):
        if sampling not in SAMPLINGS or replicates < 1 or not 0 < size <= 2 ** 30:
            raise ValueError(f"cannot make {replicates} copies of {size} {sampling!r} points")
        if not 0 <= jump_factors <= max(factors, 0):
            raise ValueError(f"jump_factors must be from 0 to {factors}, got {jump_factors}")
        if paired and (sampling != "stratified" or replicates > 1 or size % 2):
            raise ValueError(f"cannot pair {replicates} copies of {size} {sampling!r} points")
        self.arguments = (
            sampling, lengths, factors, leader, key, replicates, size, aligned, turned, proposal,
            jump_factors, paired,
        )
        self.storage = []
        cdef bint even = sampling not in ("pseudo", "antithetic")
        self.layout.aligned = aligned or sampling != "pseudo" or proposal is not None
        self.layout.mirrored = sampling == "antithetic"
        if not (self.layout.aligned and len(lengths) and factors > 0):
            return
        diffusion = min(factors - jump_factors, joe_kuo.DIMENSIONS)
        factors = min(factors, joe_kuo.DIMENSIONS)
        knots = min(len(lengths), joe_kuo.DIMENSIONS // (diffusion or factors))
        kept = min(max(0 if proposal is None else len(proposal[2]), factors), knots * factors)
        knots = knots if sampling in ("lhs", "sobol") else (kept - 1) // factors + 1
        self.layout.factors, self.layout.diffusion_factors = factors, diffusion
        self.layout.leader, self.layout.turned = leader % max(diffusion, 1), turned
        self.layout.knots, self.layout.kept = knots, kept
        splits, steps = bridge.turns(np.asarray(lengths, dtype=float), knots)
        self.layout.splits = <Turn*>self.keep(splits, "float64")
        self.layout.steps = <Turn*>self.keep(steps, "float64")
        if proposal is not None:
            shifts, shares, spread = proposal
            moves, spreads = np.zeros((len(shares), kept)), np.ones(kept)
            moves[:, :len(spread)], spreads[:len(spread)] = shifts[:, :kept], spread[:kept]
            self.layout.parts = len(shares)
            self.layout.shares = <double*>self.keep(shares, "float64")
            self.layout.shifts = <double*>self.keep(moves, "float64")
            self.layout.spread = <double*>self.keep(spreads, "float64")
        if not even:
            return
        mixed = self.layout.parts > 1
        dimensions = 1 if sampling == "stratified" else knots * factors + mixed
        dimensions = min(dimensions, joe_kuo.DIMENSIONS)
        keys = np.random.SeedSequence(key).generate_state(2 * dimensions)
        self.layout.points.dimensions, self.layout.points.paired = dimensions, paired
        self.layout.points.replicates, self.layout.points.size = replicates, size
        self.layout.points.keys = <uint32_t*>self.keep(keys, "uint32")
        if sampling == "sobol":
            directions = [joe_kuo.directions(each) for each in range(dimensions)]
            self.layout.points.directions = <uint32_t*>self.keep(directions, "uint32")

    def __reduce__(self):
        return Sampler, self.arguments

    cdef void* keep(self, object values, str dtype) except? NULL:
        copy = np.array(values, dtype=dtype, order="C")
        self.storage.append(copy)
        return address(copy, dtype, copy.size)
