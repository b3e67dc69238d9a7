from mccore.exercise.tree cimport Layout
from mccore.tile cimport TILE

cdef enum:
    NUMERAIRE = 0  # the row of what one unit of the date's money is worth, in money of the maturity


cdef struct Move:
    # Its cash is shift + scale * (one of the date's rows). Minus infinity closes the move.
    double scale
    double shift
    int row
    int target  # the state to which it leads


cdef struct Axis:
    int row
    int bins
    int first_edge  # It has bins - 1 edges for each cell of the axes before it.


cdef struct Lanes:
    # Up to a tile of paths on the stage's date. `Stage.load` fills the terms and the cells.
    const double* rows
    Py_ssize_t stride  # between those rows
    Py_ssize_t size
    double* terms  # a row of TILE for each column of a value
    int cells[TILE]


cdef class Stage:
    cdef readonly Py_ssize_t sources, targets, rows, next_rows, cells
    cdef Layout layout
    cdef const int* first_move  # of each source, and then their count
    cdef const Move* moves
    cdef const int* features  # the row of each
    cdef const int* innovations  # the row of each on the next date
    cdef Py_ssize_t axes
    cdef const Axis* axis
    cdef const double* edges
    cdef double* scalings  # cells x features x (centre, scale)
    cdef double* coefficients  # cells x targets x columns
    cdef tuple arguments

    cdef void find_cells(
        self, const double* rows, Py_ssize_t stride, Py_ssize_t n, int* cells
    ) noexcept nogil
    cdef void load(self, Lanes* lanes) noexcept nogil
    cdef void continuations(self, const Lanes* lanes, const int* states, double* out) noexcept nogil
    cdef void holdings(
        self, const Lanes* lanes, const int* states, Py_ssize_t hedge, double* out
    ) noexcept nogil
    cdef void combine(
        self, const Lanes* lanes, const int* states, Py_ssize_t first, Py_ssize_t count, double* out
    ) noexcept nogil
    cdef void move(self, const Lanes* lanes, int* states, double* cash) noexcept nogil


cdef inline double* coefficients_of(Stage stage, int cell, Py_ssize_t target) noexcept nogil:
    return stage.coefficients + (cell * stage.targets + target) * stage.layout.columns
