"""The simulation loop: draw, step, observe, accumulate."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from mccore.buffers cimport CACHE_LINE, address, doubles, line_offset
from mccore.moments cimport MOMENTS, Moments, absorb, add_to_groups, summarise
from mccore.payoffs.payoff cimport OnSteps, Payoff
from mccore.random.sampler cimport Sampler
from mccore.random.source cimport (
    Source, draw_inputs, finish_step, kept_row, start_block, start_tile,
)
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile, state_row

cdef extern from *:
    """
    #if defined(__AVX512F__)
    #define MCCORE_BUILD "avx512"
    #elif defined(__AVX2__)
    #define MCCORE_BUILD "avx2"
    #else
    #define MCCORE_BUILD "baseline"
    #endif
    """
    const char* MCCORE_BUILD

TILE_PATHS = TILE
MOMENT_COLUMNS = MOMENTS  # count, mean and squared deviations, which lead a row of statistics


def isa():
    """Return the instruction set of the build in use: "avx512", "avx2" or "baseline".

    The best one that the processor runs is picked at import. Setting the environment variable
    ``MCCORE_ISA`` to one of them before then overrides that.
    """
    return MCCORE_BUILD.decode()


def merge(statistics):
    """Merge block `statistics` (blocks x payoffs x width) into the first block's, and copy it out.

    Neighbours merge in pairs, then those pairs in pairs, and so on. So any aligned range of 2^k
    blocks may be merged elsewhere beforehand, and no bit of the result moves.
    """
    cdef Py_ssize_t blocks, payoffs, width, block, payoff, j, stride = 1
    blocks, payoffs, width = statistics.shape
    cdef double* first = doubles(statistics, blocks * payoffs * width)
    cdef double* whole
    cdef double* part
    while stride < blocks:
        block = 0
        while block + stride < blocks:
            for payoff in range(payoffs):
                whole = first + (block * payoffs + payoff) * width
                part = whole + stride * payoffs * width
                absorb(<Moments*>whole, (<Moments*>part)[0])
                for j in range(MOMENTS, width):
                    whole[j] += part[j]
            block += 2 * stride
        stride *= 2
    return statistics[0].copy()


@cython.final
cdef class CancellationFlag:
    """Lets one thread stop the blocks that others are running."""

    def is_set(self):
        return bool(self.value)

    def set(self):
        self.value = True


cdef struct State:
    # The loop's working state. It is on the heap, as it would fill half of a stack on musl.
    Tile tile
    Tile control_path
    Source source


cdef struct Observer:
    # A payoff, and its place in the queue of the next step that it observes.
    PyObject* payoff
    double* amounts  # its rows
    Py_ssize_t outputs
    const double* steps  # as for OnSteps, or NULL for every step
    Py_ssize_t date  # how many dates it has observed on this tile
    Observer* next


cdef struct Work:
    # One call's own memory.
    State* state
    Observer* observers
    Py_ssize_t count
    Py_ssize_t outputs  # of them all
    Py_ssize_t reads  # the most rows of the state that any of them reads
    Observer** queues  # the first observer in each step's queue
    double* rows  # of the tile's state, and then the control path's row
    volatile bint* cancelled
    # Exactly one of these two outputs is not NULL.
    double* statistics  # outputs x (moments, then group sums), for the current block
    double* trace  # (outputs, the weight, then the kept normals) x the block's paths


@cython.final
cdef class Simulation:
    """A run of `paths`, cut into blocks that can be computed anywhere and in any order.

    Each block has its own twister, seeded from the four words of `key` and the block's number.
    Path p is in group p % `groups`, if there are any.
    """

    cdef tuple arguments
    cdef Stepper stepper
    cdef tuple payoffs
    cdef Sampler sampler
    cdef bint conditional, has_control_path
    cdef uint32_t key[4]
    cdef readonly Py_ssize_t paths, block_paths, blocks, groups

    def __cinit__(
        self, Stepper stepper not None, payoffs, bint conditional, key, Py_ssize_t paths,
        Py_ssize_t block_paths, Sampler sampler=None, Py_ssize_t groups=0,
    ):
        if paths < 1 or block_paths < 1:
            raise ValueError(f"paths and block_paths must be above 0, got {paths}, {block_paths}")
        self.stepper, self.payoffs, self.conditional = stepper, tuple(payoffs), conditional
        for payoff in self.payoffs:
            if not isinstance(payoff, Payoff):
                raise TypeError(f"payoffs must each be a Payoff, got {payoff!r}")
            self.has_control_path |= (<Payoff>payoff).wants_control_path
        self.key, self.sampler, self.groups = key, sampler or Sampler(), max(groups, 0)
        if self.sampler.layout.factors and len(self.sampler.arguments[1]) != stepper.steps:
            raise ValueError(f"the sampler must be one for {stepper.steps} steps")
        self.paths, self.block_paths = paths, block_paths
        self.blocks = (paths - 1) // block_paths + 1
        self.arguments = (
            stepper, self.payoffs, conditional, key, paths, block_paths, sampler, groups
        )

    def __reduce__(self):
        return Simulation, self.arguments

    def run(self, Py_ssize_t start, Py_ssize_t stop, CancellationFlag flag=None):
        """Return the statistics of each block in the range, for each output of each payoff.

        They are the count, mean and sum of squared deviations of the weighted amounts, and then the
        sum of those amounts in each group.

        Once `flag` is set the call ends within one step of a tile, and its result is invalid.
        """
        if not 0 <= start <= stop <= self.blocks:
            raise ValueError(f"blocks must lie within 0 to {self.blocks}, got {start} to {stop}")
        cdef Work work
        cdef Py_ssize_t block, width = MOMENTS + self.groups
        _kept = self.prepare(&work, self.payoffs, flag or CancellationFlag())
        result = np.zeros((stop - start, work.outputs, width))
        work.statistics = doubles(result, result.size)
        with nogil:
            for block in range(start, stop):
                self.run_block(block, &work)
                work.statistics += work.outputs * width
        check_fault(&work)
        return result

    def trace(self, Py_ssize_t block, recorders=(), CancellationFlag flag=None):
        """Return one block path by path: each payoff's amounts, its weight and its kept normals.

        `recorders` are further payoffs that see the same paths. Their amounts are not kept.
        """
        if not 0 <= block < self.blocks:
            raise ValueError(f"block must lie within 0 to {self.blocks - 1}, got {block}")
        cdef Work work
        cdef Py_ssize_t size = min(self.block_paths, self.paths - block * self.block_paths)
        _kept = self.prepare(&work, (*self.payoffs, *recorders), flag or CancellationFlag())
        result = np.ones((work.outputs + 1 + self.sampler.layout.kept, size))
        work.trace = doubles(result, result.size)
        with nogil:
            self.run_block(block, &work)
        check_fault(&work)
        own = sum([payoff.outputs for payoff in self.payoffs])
        return result[:own], result[work.outputs], result[work.outputs + 1:]

    cdef tuple prepare(self, Work* work, tuple payoffs, CancellationFlag flag):
        """Point `work` into new memory, and return what must be kept alive."""
        cdef Payoff payoff
        cdef Py_ssize_t i, payoff_rows = 0, state_rows = self.stepper.rows + 1
        work.count, work.cancelled = len(payoffs), &flag.value
        work.statistics, work.trace, work.outputs, work.reads = NULL, NULL, 0, 0
        cdef Py_ssize_t words = work.count * (sizeof(Observer) // sizeof(void*))
        pointers = np.empty(words + self.stepper.steps + 1, "uintp")
        work.observers = <Observer*>address(pointers, "uintp", pointers.size)
        work.queues = <Observer**>(work.observers + work.count)
        for payoff in payoffs:
            payoff_rows += payoff.rows
            work.outputs += payoff.outputs
            work.reads = max(work.reads, payoff.reads)
            if payoff.reads > self.stepper.rows:
                raise ValueError(f"cannot read {payoff.reads} of {self.stepper.rows} state rows")
            if (
                payoff.bridge_uniforms > self.stepper.bridge_uniforms
                or payoff.inputs > self.stepper.inputs
            ):
                raise ValueError("a payoff needs extra draws that the stepper does not make")
        bridge_rows = self.sampler.layout.factors * self.sampler.layout.intervals
        all_rows = payoff_rows + state_rows + bridge_rows + self.sampler.layout.kept
        buffer = np.zeros(all_rows * TILE + CACHE_LINE // sizeof(double))
        cdef double* rows = doubles(buffer, buffer.size)
        rows += line_offset(rows) // sizeof(double)
        for i, payoff in enumerate(payoffs):
            work.observers[i].payoff, work.observers[i].amounts = <PyObject*>payoff, rows
            work.observers[i].steps = (<OnSteps>payoff).steps if type(payoff) is OnSteps else NULL
            work.observers[i].outputs = payoff.outputs
            rows += payoff.rows * TILE
        work.rows = rows
        memory = np.zeros((sizeof(State) + self.stepper.scratch + CACHE_LINE) // sizeof(double) + 1)
        work.state = <State*>doubles(memory, memory.size)
        cdef size_t offset = line_offset(work.state.tile.conditional_variance)
        work.state = <State*>(<char*>work.state + offset)
        work.state.source.layout = &self.sampler.layout
        work.state.source.rows = rows + state_rows * TILE
        work.state.source.scratch = <char*>(work.state + 1)
        return payoffs, flag, pointers, buffer, memory

    cdef void run_block(self, Py_ssize_t block, Work* work) noexcept nogil:
        cdef Source* source = &work.state.source
        cdef Tile* tile = &work.state.tile
        cdef Py_ssize_t start = block * self.block_paths, done = 0
        cdef Py_ssize_t size = min(self.block_paths, self.paths - start)
        start_block(source, self.key, block)
        memset(tile, 0, sizeof(Tile))
        tile.conditional, tile.state, tile.cancelled = self.conditional, work.rows, work.cancelled
        tile.reads = work.reads
        tile.inputs = state_row(tile, self.stepper.rows - self.stepper.inputs)
        tile.bridge_uniforms = tile.inputs - self.stepper.bridge_uniforms * TILE
        if self.has_control_path:
            memcpy(&work.state.control_path, tile, sizeof(Tile))
            tile.control_path = &work.state.control_path
            tile.control_path.state = state_row(tile, self.stepper.rows)
        while done < size:
            clear(tile, start + done, min(<Py_ssize_t>TILE, size - done))
            start_tile(source, tile.first, tile.size)
            draw_inputs(source, tile.first, tile.inputs, self.stepper.inputs)
            self.simulate_tile(tile, source, work)
            if work.cancelled[0] or source.fault != NULL:
                return
            if work.trace == NULL:
                self.accumulate(source, tile.first, work)
            else:
                copy_out(source, work, work.trace + done, size)
            done += tile.size

    cdef void simulate_tile(self, Tile* tile, Source* source, Work* work) noexcept nogil:
        cdef Observer* observer
        cdef Py_ssize_t i, step
        memset(work.queues, 0, (self.stepper.steps + 1) * sizeof(void*))
        for i in range(work.count):
            work.observers[i].date = 0
            enqueue(work.observers + i, work.queues, 0, self.stepper.steps)
        self.stepper.start(tile)
        for step in range(self.stepper.steps + 1):  # the steps taken before the payoffs observe
            if work.cancelled[0] or source.fault != NULL:
                return
            if step > 0:
                self.stepper.advance(tile, step - 1, source)
                finish_step(source)
            tile.has_ratio = False
            if self.has_control_path:
                tile.control_path.has_ratio = False
            while work.queues[step] != NULL:
                observer = work.queues[step]
                work.queues[step] = observer.next
                (<Payoff>observer.payoff).observe(tile, observer.date, observer.amounts)
                observer.date += 1
                enqueue(observer, work.queues, step + 1, self.stepper.steps)
            # With common random numbers, an early end would move the next tile's draws.
            if not source.layout.by_inversion and is_settled(work):
                return

    cdef void accumulate(self, const Source* source, Py_ssize_t first, Work* work) noexcept nogil:
        cdef double* amounts
        cdef double* statistics = work.statistics
        cdef Py_ssize_t i, payoff, row, n = source.size
        for payoff in range(work.count):
            for row in range(work.observers[payoff].outputs):
                amounts = work.observers[payoff].amounts + row * TILE
                for i in range(n if source.layout.components else 0):  # vectorised
                    amounts[i] *= source.weight[i]
                if self.groups:
                    add_to_groups(statistics + MOMENTS, self.groups, first, amounts, n)
                absorb(<Moments*>statistics, summarise(amounts, n))
                statistics += MOMENTS + self.groups


cdef void check_fault(const Work* work) except *:
    if work.state.source.fault != NULL:
        raise ValueError(<object>work.state.source.fault)


cdef inline void enqueue(
    Observer* observer, Observer** queues, Py_ssize_t soonest, Py_ssize_t last
) noexcept nogil:
    """Queue an observer for its next step, if that step lies from `soonest` to `last`."""
    cdef double step = <double>soonest if observer.steps == NULL else observer.steps[observer.date]
    if soonest <= step <= last:
        observer.next, queues[<Py_ssize_t>step] = queues[<Py_ssize_t>step], observer


cdef inline bint is_settled(const Work* work) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(work.count):
        if not (<Payoff>work.observers[i].payoff).is_settled(work.observers[i].amounts):
            return False
    return True


cdef void clear(Tile* tile, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    tile.first, tile.size, tile.dividends = first, size, NULL
    memset(tile.state, 0, TILE * sizeof(double))
    if tile.conditional:
        memset(tile.conditional_variance, 0, sizeof(tile.conditional_variance))
    if tile.control_path != NULL:
        clear(tile.control_path, first, size)


cdef void copy_out(const Source* source, Work* work, double* out, Py_ssize_t stride) noexcept nogil:
    cdef size_t size = source.size * sizeof(double)
    cdef Py_ssize_t i, row
    for i in range(work.count):
        for row in range(work.observers[i].outputs):
            memcpy(out, work.observers[i].amounts + row * TILE, size)
            out += stride
    if source.layout.components:
        memcpy(out, source.weight, size)
    for i in range(source.layout.kept):
        memcpy(out + (i + 1) * stride, kept_row(source, i), size)
