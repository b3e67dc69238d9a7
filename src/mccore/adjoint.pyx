"""The loop of an adjoint run: simulate a tile, and then sweep each program and the steps back."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from mccore.block cimport CancellationFlag
from mccore.buffers cimport CACHE_LINE, address, doubles, line_offset
from mccore.moments cimport MOMENTS, Moments, absorb, summarise
from mccore.program.graph cimport Op
from mccore.program.sweeps cimport Memory, Sweeps
from mccore.random.sampler cimport Sampler
from mccore.random.source cimport (
    Layout, Source, draw_inputs, finish_step, start_block, start_tile,
)
from mccore.special.elementary cimport exp
from mccore.steppers.stepper cimport Stepper
from mccore.tape cimport Gradient
from mccore.tile cimport TILE, Tape, Tile, add_row, fill, ruined, state_row


cpdef enum Reading:
    ROW  # of the state. A log price is no less than that of ruin
    EXPONENTIAL  # of a row
    DIVIDEND  # of an asset, that went ex on the step
    CONDITIONAL_VARIANCE


cdef struct Observation:
    int step  # how many have been taken
    int reading
    int row


cdef struct Work:
    # One call's own memory.
    Tile tile
    Tile adjoint
    Tape tape
    Layout layout
    Source source
    Memory memory
    double* observed  # a row for each observation
    double* by_observed  # the adjoint of each
    double* by_dividends  # rows of TILE
    double* bottom  # of the tape


@cython.final
cdef class AdjointSimulation:
    """The derivatives of some programs' outputs, by their numbers and by a stepper's coefficients.

    `observations` has the fields of `Observation`, in order of step, and a STATE instruction reads
    the one at its k. The stepper's coefficients are differentiated for those `programs` that were
    built `by_state`, and only those that are `wanted` are sure to be.

    The run has independent units of these `sizes`, and each is one replicate of the sampler's
    points. Each is cut into `unit_blocks` blocks, and a block into tiles of so many `lanes`.
    """

    cdef tuple arguments, programs
    cdef list storage
    cdef Stepper stepper
    cdef Sampler sampler
    cdef const Observation* observations
    cdef const Py_ssize_t* sizes
    cdef const int* wanted
    cdef const Py_ssize_t* first_columns
    cdef PyObject** sweeps
    cdef bint conditional
    cdef uint32_t key[4]
    cdef Py_ssize_t count, observed, lanes, reads, block_paths
    cdef readonly Py_ssize_t blocks, unit_blocks, width
    # Each program's first column in a block's sums, and then the width. It has the count, mean and
    # squared deviations of its output, the slots of its numbers, and any slots of the stepper.
    cdef readonly object columns

    def __cinit__(
        self, Stepper stepper not None, programs, observations, wanted, bint conditional, key,
        Sampler sampler not None, sizes, Py_ssize_t block_paths, Py_ssize_t lanes,
    ):
        self.arguments = (
            stepper, tuple(programs), observations, wanted, conditional, key, sampler, sizes,
            block_paths, lanes,
        )
        if not (2 <= lanes <= TILE and lanes % 2 == 0 == block_paths % lanes and min(sizes) > 0):
            raise ValueError(f"cannot make blocks of {block_paths} paths from {lanes} lanes")
        if sampler.layout.factors and len(sampler.arguments[1]) != stepper.steps:
            raise ValueError(f"the sampler must be one for {stepper.steps} steps")
        self.stepper, self.programs, self.sampler = stepper, tuple(programs), sampler
        self.conditional, self.key, self.lanes, self.storage = conditional, key, lanes, []
        self.count, self.observed = len(self.programs), len(observations)
        self.observations = <Observation*>self.keep(checked(observations, stepper), "intc")
        self.reads = np.max(np.reshape(observations, (-1, 3))[:, 2], initial=0) + 1
        before_each = np.append(0, np.cumsum(np.reshape(wanted, stepper.slots)))
        self.wanted = <int*>self.keep(before_each, "intc")
        self.sizes, self.block_paths = <Py_ssize_t*>self.keep(sizes, "intp"), block_paths
        self.unit_blocks = (max(sizes) - 1) // block_paths + 1
        self.blocks = self.unit_blocks * len(sizes)
        self.columns = np.cumsum([0, *[self.width_of(each) for each in self.programs]])
        self.first_columns = <Py_ssize_t*>self.keep(self.columns, "intp")
        self.width = self.columns[self.count]
        self.sweeps = <PyObject**>self.keep([id(each) for each in self.programs], "uintp")

    def __reduce__(self):
        return AdjointSimulation, self.arguments

    cdef void* keep(self, object values, str dtype) except? NULL:
        copy = np.array(values, dtype=dtype, order="C")
        self.storage.append(copy)
        return address(copy, dtype, copy.size)

    cdef Py_ssize_t width_of(self, Sweeps program) except -1:
        cdef Py_ssize_t at
        for at in range(program.size):
            if program.code[at].op == Op.DRAW or (
                program.code[at].op == Op.STATE and program.code[at].k >= self.observed
            ):
                raise ValueError(f"instruction {at} refers to something that it was not given")
        return MOMENTS + program.slots + self.stepper.slots * program.by_state

    def run(self, Py_ssize_t start, Py_ssize_t stop, CancellationFlag flag=None):
        """Return the sums over each block in the range, in the order of `columns`.

        Once `flag` is set the call ends within one step of a tile, and its result is invalid.
        """
        if not 0 <= start <= stop <= self.blocks:
            raise ValueError(f"blocks must lie within 0 to {self.blocks}, got {start} to {stop}")
        if any([program.outputs != 1 for program in self.programs]):
            raise ValueError("each program must have one output")
        kept = self.prepare(flag or CancellationFlag())
        cdef Work* work = work_in(kept[0])
        result = np.zeros((stop - start, self.width))
        cdef double* sums = doubles(result, result.size)
        cdef Py_ssize_t block
        with nogil:
            for block in range(start, stop):
                self.run_block(block, work, sums + (block - start) * self.width, NULL)
        check_fault(work)
        return result

    def trace(self, Py_ssize_t block, CancellationFlag flag=None):
        """Return the first program's outputs on each path of a block, with no reverse pass."""
        if not 0 <= block < self.blocks:
            raise ValueError(f"block must lie within 0 to {self.blocks - 1}, got {block}")
        kept = self.prepare(flag or CancellationFlag())
        cdef Work* work = work_in(kept[0])
        result = np.zeros((self.programs[0].outputs, self.size_of(block)))
        cdef double* outputs = doubles(result, result.size)
        with nogil:
            self.run_block(block, work, NULL, outputs)
        check_fault(work)
        return result

    cdef tuple prepare(self, CancellationFlag flag):
        """Return the memory of a `Work`, and then all else that must be kept alive."""
        cdef Stepper stepper = self.stepper
        cdef const Layout* layout = &self.sampler.layout
        cdef Py_ssize_t size = max([each.size for each in self.programs]), lanes = self.lanes
        cdef Py_ssize_t registers = max([each.registers for each in self.programs])
        cdef Py_ssize_t source_rows = layout.factors * layout.intervals + layout.kept
        cdef Py_ssize_t taped = stepper.steps * stepper.recorded * any(
            [each.by_state for each in self.programs]
        )
        cdef Py_ssize_t wide = 3 * stepper.rows + stepper.workspace + source_rows
        cdef Py_ssize_t narrow = size + registers + 2 * self.observed + taped
        memory = np.zeros((sizeof(Work) + stepper.scratch + CACHE_LINE) // sizeof(double) + 1)
        buffer = np.zeros(wide * TILE + narrow * lanes + CACHE_LINE // sizeof(double))
        pointers = np.zeros(2 * size, "uintp")
        cdef Work* work = work_in(memory)
        cdef double* rows = doubles(buffer, buffer.size)
        rows += line_offset(rows) // sizeof(double)
        work.tile.state, work.adjoint.state = rows, rows + stepper.rows * TILE
        work.by_dividends = rows + 2 * stepper.rows * TILE
        work.tape.workspace = rows + 3 * stepper.rows * TILE
        work.source.rows = work.tape.workspace + stepper.workspace * TILE
        work.memory.values = rows + wide * TILE
        work.memory.adjoints = work.memory.values + size * lanes
        work.observed = work.memory.adjoints + registers * lanes
        work.by_observed = work.observed + self.observed * lanes
        work.bottom = work.by_observed + self.observed * lanes
        work.memory.results = <const double**>address(pointers, "uintp", 2 * size)
        work.memory.seeds = <double**>(work.memory.results + size)
        work.memory.stride = work.tape.stride = lanes
        work.layout = layout[0]
        work.source.layout, work.source.scratch = &work.layout, <char*>(work + 1)
        work.tile.conditional = work.adjoint.conditional = self.conditional
        work.tile.reads = work.adjoint.reads = self.reads
        work.tile.cancelled = work.adjoint.cancelled = &flag.value
        work.tile.tape, work.adjoint.tape = &work.tape if taped else NULL, &work.tape
        return memory, buffer, pointers, flag

    cdef Py_ssize_t size_of(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t first = block % self.unit_blocks * self.block_paths
        return max(min(self.block_paths, self.sizes[block // self.unit_blocks] - first), 0)

    cdef void run_block(
        self, Py_ssize_t block, Work* work, double* sums, double* outputs
    ) noexcept nogil:
        """Exactly one of `sums` and `outputs` is not NULL."""
        cdef Tile* tile = &work.tile
        cdef Py_ssize_t program, done = 0, size = self.size_of(block)
        cdef Py_ssize_t first = block % self.unit_blocks * self.block_paths
        start_block(&work.source, self.key, block)
        work.layout.points.first_replicate = <uint32_t>(block // self.unit_blocks)
        while done < size:
            tile.first, tile.size = first + done, min(self.lanes, size - done)
            if not self.simulate(work):
                return
            if sums == NULL:
                copy_outputs(<Sweeps>self.sweeps[0], work, outputs + done, size)
            for program in range(0 if sums == NULL else self.count):
                self.differentiate(
                    <Sweeps>self.sweeps[program], work, sums + self.first_columns[program]
                )
            done += tile.size

    cdef bint simulate(self, Work* work) noexcept nogil:
        """Make a tile's observations and its tape. Return False if the run must stop."""
        cdef Tile* tile = &work.tile
        cdef Source* source = &work.source
        cdef Py_ssize_t step, at = 0
        tile.dividends, work.tape.top = NULL, work.bottom
        fill(tile.state, 0, TILE)
        fill(tile.conditional_variance, 0, TILE)
        start_tile(source, tile.first, tile.size)
        draw_inputs(
            source, tile.first, state_row(tile, self.stepper.rows - self.stepper.inputs),
            self.stepper.inputs,
        )
        self.stepper.start(tile)
        for step in range(self.stepper.steps + 1):
            if step > 0:
                self.stepper.advance(tile, step - 1, source)
                finish_step(source)
            if tile.cancelled[0] or source.fault != NULL:
                return False
            while at < self.observed and self.observations[at].step == step:
                observe(self.observations + at, tile, work.observed + at * self.lanes)
                at += 1
        return True

    cdef void differentiate(self, Sweeps program, Work* work, double* sums) noexcept nogil:
        cdef double weights[TILE]
        cdef double amounts[TILE]
        cdef Py_ssize_t i, n = work.tile.size
        copy_outputs(program, work, amounts, TILE)
        if work.layout.components:
            memcpy(weights, work.source.weight, n * sizeof(double))
        else:
            fill(weights, 1, n)
        for i in range(n):  # vectorised
            amounts[i] *= weights[i]
        absorb(<Moments*>sums, summarise(amounts, n))
        program.backward(&work.memory, weights, 0, sums + MOMENTS, n)
        if program.by_state:
            self.reverse(work, Gradient(sums + MOMENTS + program.slots, self.wanted))

    cdef void reverse(self, Work* work, Gradient gradient) noexcept nogil:
        """Take the adjoints of the observations back through the steps, and clear them."""
        cdef Tile* tile = &work.adjoint
        cdef double* top = work.tape.top
        cdef Py_ssize_t step, at = self.observed - 1
        tile.size, tile.in_levels = work.tile.size, work.tile.in_levels
        memset(tile.state, 0, self.stepper.rows * TILE * sizeof(double))
        fill(tile.conditional_variance, 0, TILE)
        for step in range(self.stepper.steps, -1, -1):
            tile.dividends = NULL
            while at >= 0 and self.observations[at].step == step:
                if self.observations[at].reading == Reading.DIVIDEND and tile.dividends == NULL:
                    tile.dividends = work.by_dividends
                    fill(work.by_dividends, 0, self.stepper.rows * TILE)
                reverse_observation(
                    self.observations + at, tile, work.observed + at * self.lanes,
                    work.by_observed + at * self.lanes,
                )
                at -= 1
            if step > 0:
                self.stepper.reverse(tile, step - 1, gradient)
        self.stepper.reverse_start(tile, gradient)
        work.tape.top = top


cdef object checked(object observations, Stepper stepper):
    steps, _, rows = np.reshape(observations, (-1, 3)).T
    if not (
        (np.diff(steps, prepend=0, append=stepper.steps) >= 0).all()
        and ((rows >= 0) & (rows < stepper.rows)).all()
    ):
        raise ValueError("observations must be of the stepper's rows, and in order of step")
    return observations


cdef Work* work_in(object memory) except NULL:
    cdef Work* work = <Work*>doubles(memory, memory.size)
    return <Work*>(<char*>work + line_offset(work.tile.conditional_variance))


cdef void check_fault(const Work* work) except *:
    if work.source.fault != NULL:
        raise ValueError(<object>work.source.fault)


cdef inline void observe(const Observation* what, const Tile* tile, double* out) noexcept nogil:
    cdef const double* x = state_row(tile, what.row)
    cdef Py_ssize_t i, n = tile.size
    if what.reading == Reading.ROW:
        for i in range(n):  # vectorised
            out[i] = max(x[i], ruined())
    elif what.reading == Reading.EXPONENTIAL:
        for i in range(n):  # vectorised
            out[i] = exp(x[i])
    elif what.reading == Reading.CONDITIONAL_VARIANCE:
        memcpy(out, tile.conditional_variance, n * sizeof(double))
    elif tile.dividends != NULL:
        memcpy(out, tile.dividends + what.row * TILE, n * sizeof(double))
    else:
        fill(out, 0, n)


cdef inline void reverse_observation(
    const Observation* what, Tile* tile, const double* values, double* adjoint
) noexcept nogil:
    cdef double* sums = state_row(tile, what.row)
    cdef Py_ssize_t i, n = tile.size
    if what.reading == Reading.EXPONENTIAL:
        for i in range(n):  # vectorised
            sums[i] += adjoint[i] * values[i]
    elif what.reading == Reading.ROW:
        add_row(sums, adjoint, n)
    elif what.reading == Reading.CONDITIONAL_VARIANCE:
        add_row(tile.conditional_variance, adjoint, n)
    else:
        add_row(<double*>tile.dividends + what.row * TILE, adjoint, n)
    fill(adjoint, 0, n)


cdef void copy_outputs(Sweeps program, Work* work, double* out, Py_ssize_t spacing) noexcept nogil:
    """Run a program forwards on the observations, and copy its outputs to rows so far apart."""
    cdef Memory* memory = &work.memory
    cdef Py_ssize_t at, n = work.tile.size
    for at in range(program.size):
        if program.code[at].op == Op.STATE:
            memory.results[at] = work.observed + program.code[at].k * memory.stride
            memory.seeds[at] = work.by_observed + program.code[at].k * memory.stride
    program.forward(memory, n)
    for at in range(program.size):
        if program.code[at].op == Op.OUTPUT:
            memcpy(out + program.code[at].k * spacing, memory.results[at], n * sizeof(double))
