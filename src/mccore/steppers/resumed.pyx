"""Paths that branch from given ones, for nested simulation."""

cimport cython

from mccore.buffers cimport doubles
from mccore.random.source cimport Source
from mccore.special.elementary cimport log
from mccore.steppers.stepper cimport Stepper
from mccore.tile cimport TILE, Tile, ruined, state_row


@cython.final
cdef class Resumed(Stepper):
    """The steps of `inner` from `first` to `last`, of which the earliest replay a `history`.

    The history is an array as `Snapshots` fills it, with a date for every step from `first` on.
    Path p branches from the history's path p // `repeats`, which wraps round after the last.
    """

    cdef Stepper inner
    cdef const double* history
    cdef const double* today
    cdef Py_ssize_t first, dates, width, parents, assets, repeats

    def __init__(
        self, Stepper inner not None, Py_ssize_t first, Py_ssize_t last, spots, history,
        Py_ssize_t repeats=1,
    ):
        self.arguments = inner, first, last, spots, history, repeats
        self.dates, self.width, self.parents = history.shape
        self.inner, self.rows, self.assets = inner, inner.rows, len(spots)
        self.scratch = inner.scratch
        self.bridge_uniforms, self.inputs = inner.bridge_uniforms, inner.inputs
        if not (0 <= first <= last <= inner.steps and self.assets <= self.width <= self.rows):
            raise ValueError(f"cannot take steps {first} to {last} from {self.width} rows")
        if not history.size or repeats < 1:
            raise ValueError(f"cannot repeat {history.size} states {repeats} times")
        self.first, self.steps, self.repeats = first, last - first, repeats
        self.today, self.history = self.keep(spots, self.assets), doubles(history, history.size)

    def factors(self, bint conditional):
        return self.inner.factors(conditional)

    cdef void start(self, Tile* tile) noexcept nogil:
        self.inner.start(tile)
        self.replay(tile, 0)

    cdef void advance(self, Tile* tile, Py_ssize_t step, Source* source) noexcept nogil:
        if step + 1 < self.dates:
            self.replay(tile, step + 1)
        else:
            self.inner.advance(tile, self.first + step, source)

    cdef void replay(self, Tile* tile, Py_ssize_t date) noexcept nogil:
        cdef Py_ssize_t parents[TILE]
        cdef const double* state
        cdef double* out
        cdef double inverse, logarithm
        cdef Py_ssize_t row, i, n = tile.size
        cdef Py_ssize_t parent = tile.first // self.repeats % self.parents
        cdef Py_ssize_t repeat = tile.first % self.repeats
        for i in range(n):
            parents[i], repeat = parent, repeat + 1
            if repeat == self.repeats:
                parent, repeat = parent + 1 if parent + 1 < self.parents else 0, 0
        for row in range(self.width):
            state = self.history + (date * self.width + row) * self.parents
            out, inverse = state_row(tile, row), 1 / self.today[row] if row < self.assets else 1
            for i in range(n):
                out[i] = state[parents[i]]
            for i in range(0 if tile.in_levels or row >= self.assets else n):  # vectorised
                logarithm = log(out[i] * inverse)
                out[i] = logarithm if out[i] > 0 else ruined()
        self.inner.resume(tile, self.first + date)
