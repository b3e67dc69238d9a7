"""Dupire's forward equation on a grid of strikes, by a scheme that cannot create arbitrage.

The price is a martingale on the nodes, which stops at the first and the last. A step raises the
time value at each strike by q, where

    q / b - (the change in the slope of q at that node) = the node's probability before the step,

b is the step's variance of the price over the width of the node's two gaps, and q / b is the node's
new probability. That is Andreasen and Huge's (2011) implicit step. Its matrix is an M-matrix, so
for any b above 0 the probabilities stay positive and the time values rise.

The step is of first order. So it is taken again, with b scaled by the mean of the old probability
and the new, over the new. That is of second order, and is still a step of the same form: it is the
modified Patankar scheme of Burchard, Deleersnijder and Meister (2003).
"""

import numpy as np

from libc.string cimport memcpy

from mccore.buffers cimport doubles

cdef double TRACE = 1e-200  # added to each probability, so that none is subnormal
cdef double ADJOINT_TRACE = 1e-60  # added to the adjoint of each time value, for the same reason


cdef struct System:
    Py_ssize_t size
    const double* coupling  # 1 over the gap from each node to the next
    double* stiffness  # 1 / b
    double* inverse_pivot


cdef void solve(const System* system, const double* right, double* out) noexcept nogil:
    """Factor and solve. Elimination runs from both ends, so that two divisions overlap."""
    cdef const double* g = system.coupling
    cdef double* inverse = system.inverse_pivot
    cdef double low = 0, high = 0, low_sum = 0, high_sum = 0
    cdef Py_ssize_t i, j, last = system.size - 1, middle = last // 2
    for i in range(1, last):  # vectorised
        inverse[i] = system.stiffness[i] + g[i - 1] + g[i]
    for i in range(1, middle):
        j = last - i
        low = 1 / (inverse[i] - g[i - 1] * g[i - 1] * low)
        high = 1 / (inverse[j] - g[j] * g[j] * high)
        low_sum = (right[i] + g[i - 1] * low_sum) * low
        high_sum = (right[j] + g[j] * high_sum) * high
        inverse[i], inverse[j], out[i], out[j] = low, high, low_sum, high_sum
    i = middle
    inverse[i] = 1 / (inverse[i] - g[i - 1] * g[i - 1] * low - g[i] * g[i] * high)
    low = high = out[i] = (right[i] + g[i - 1] * low_sum + g[i] * high_sum) * inverse[i]
    for i in range(middle - 1, 0, -1):
        j = last - i
        low, high = out[i] + g[i] * inverse[i] * low, out[j] + g[j - 1] * inverse[j] * high
        out[i], out[j] = low, high


cdef inline void scale_and_add(
    double* x, double scale, const double* y, double weight, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):  # vectorised
        x[k] = scale * x[k] + weight * y[k]


cdef void step_derivatives(
    const System* system, const double* probability, const double* places, double* rows,
    Py_ssize_t width, Py_ssize_t used,
) noexcept nogil:
    """Take the same step in the derivatives of the time values, with Patankar's weights frozen."""
    cdef const double* g = system.coupling
    cdef const double* inverse = system.inverse_pivot
    cdef double* row
    cdef double source, share
    cdef Py_ssize_t i, j, knot, side, last = system.size - 1, middle = last // 2
    for j in range(1, last):
        i = j if j < middle else last - 1 - (j - middle)  # from the left end, then from the right
        side, row = -1 if i < middle else 1, rows + i * width
        scale_and_add(
            row, system.stiffness[i] * inverse[i], row + side * width,
            g[i - (side < 0)] * inverse[i], used,
        )
        knot, source = <Py_ssize_t>places[i], 2 * probability[i] * inverse[i]
        share = places[i] - knot
        row[knot] += source * (1 - share)
        row[knot + 1] += source * share
    scale_and_add(row, 1, row - width, g[middle - 1] * inverse[middle], used)
    for i in range(middle - 1, 0, -1):
        j = last - i
        scale_and_add(rows + i * width, 1, rows + (i + 1) * width, g[i] * inverse[i], used)
        scale_and_add(rows + j * width, 1, rows + (j - 1) * width, g[j - 1] * inverse[j], used)


cdef object system_rows(object strikes, object vols, Py_ssize_t count):
    """Return so many rows, of which the first two are the coupling and the stiffness of a year."""
    cdef Py_ssize_t size = len(strikes)
    if size < 5 or size % 2 == 0:
        raise ValueError(f"strikes must be odd in number and at least 5, got {size}")
    memory = np.zeros((count, size))
    memory[0, :size - 1] = 1 / np.diff(strikes)
    memory[1, 1:size - 1] = strikes[2:] - strikes[:size - 2]
    memory[1] /= (vols * strikes) ** 2
    return memory


def diffuse(strikes, vols, lengths, state, history=None, places=None, derivatives=None):
    """Advance the `state`, whose two rows are each node's probability and time value.

    The `strikes` rise and are odd in number, and the local `vols` are above 0. `history` receives
    the time values after each step.

    `derivatives` are nodes x knots, and hold those of the time values by ln vol at each knot, where
    ln vol is linear between knots. Each node's entry in `places` is its fractional knot number.
    The columns beyond the last of those knots must be 0.
    """
    cdef Py_ssize_t i, step, size = len(strikes), steps = len(lengths), width = 0, used = 0
    memory = system_rows(strikes, vols, 5)
    cdef double* rows = doubles(memory, memory.size)
    cdef System system = System(size, rows, rows + 2 * size, rows + 3 * size)
    cdef const double* yearly_stiffness = rows + size
    cdef double* rise = rows + 4 * size
    cdef const double* length = doubles(lengths, steps)
    cdef double* probability = doubles(state, 2 * size)
    cdef double* value = probability + size
    cdef double* record = NULL if history is None else doubles(history, steps * size)
    cdef const double* place = NULL
    cdef double* slopes = NULL
    cdef double trace = TRACE, pace, predicted
    if derivatives is not None:
        width = derivatives.shape[1]
        if not 0 <= places.min() <= places.max() < width - 1:
            raise ValueError(f"places must be from 0 to below {width - 1}")
        used = int(places.max()) + 2
        place, slopes = doubles(places, size), doubles(derivatives, size * width)
    with nogil:
        for step in range(steps):
            pace = 1 / length[step]
            for i in range(1, size - 1):  # vectorised
                probability[i] += trace
                system.stiffness[i] = yearly_stiffness[i] * pace
            solve(&system, probability, rise)
            for i in range(1, size - 1):  # vectorised
                predicted = rise[i] * system.stiffness[i]
                system.stiffness[i] *= 2 * predicted / (probability[i] + predicted)
            solve(&system, probability, rise)
            for i in range(1, size - 1):  # vectorised
                probability[i] = rise[i] * system.stiffness[i]
                value[i] += rise[i]
            if record != NULL:
                memcpy(record + step * size, value, size * sizeof(double))
            if width:
                step_derivatives(&system, probability, place, slopes, width, used)


# The rows that a step leaves for its reverse pass, each with a number for every node.
cdef enum:
    FIRST_PIVOT
    SECOND_PIVOT
    STIFFNESS  # of the second solve
    PREDICTED  # the probability after the first
    BY_PROBABILITY  # these three multiply the adjoint of the probability's change
    BY_FIRST_RISE
    BY_STIFFNESS
    TAPE_ROWS

cdef enum:
    LANES = 16  # functions that are differentiated together


cdef void record_step(
    System* system, const double* yearly_stiffness, double pace, double* probability, double* tape
) noexcept nogil:
    """Take a step of `diffuse` in the probabilities alone."""
    cdef Py_ssize_t i, size = system.size
    cdef double* predicted = tape + PREDICTED * size
    cdef double* rise = tape + BY_STIFFNESS * size
    cdef double first, before, share
    system.stiffness, system.inverse_pivot = tape + STIFFNESS * size, tape + FIRST_PIVOT * size
    for i in range(1, size - 1):
        probability[i] += TRACE
        system.stiffness[i] = yearly_stiffness[i] * pace
    solve(system, probability, predicted)
    for i in range(1, size - 1):
        predicted[i] *= system.stiffness[i]
        system.stiffness[i] *= 2 * predicted[i] / (probability[i] + predicted[i])
    system.inverse_pivot = tape + SECOND_PIVOT * size
    solve(system, probability, rise)
    for i in range(1, size - 1):
        first, before = yearly_stiffness[i] * pace, probability[i]
        probability[i] = rise[i] * system.stiffness[i]
        share = probability[i] / (before + predicted[i])
        tape[BY_PROBABILITY * size + i] = share
        tape[BY_FIRST_RISE * size + i] = share * first * (before / predicted[i])
        tape[BY_STIFFNESS * size + i] = probability[i] + share * before


cdef void substitute(
    const double* g, const double* inverse, double* rows, Py_ssize_t size
) noexcept nogil:
    """Solve in place for LANES right sides, with the pivots that `solve` has left."""
    cdef Py_ssize_t i, j, last = size - 1, middle = last // 2
    for i in range(1, middle + 1):
        j = last - i
        scale_and_add(
            rows + i * LANES, inverse[i], rows + (i - 1) * LANES, g[i - 1] * inverse[i], LANES
        )
        scale_and_add(
            rows + j * LANES, inverse[j] if j > i else 1, rows + (j + 1) * LANES,
            g[j] * inverse[j], LANES,
        )
    for i in range(middle - 1, 0, -1):
        j = last - i
        scale_and_add(rows + i * LANES, 1, rows + (i + 1) * LANES, g[i] * inverse[i], LANES)
        scale_and_add(rows + j * LANES, 1, rows + (j - 1) * LANES, g[j - 1] * inverse[j], LANES)


cdef void reverse_step(
    const double* g, const double* tape, Py_ssize_t size, double* adjoints, double* work
) noexcept nogil:
    """Take the `adjoints` of the probabilities, the time values and ln vol back over one step.

    The system is symmetric, so the forward step's pivots solve its transpose too.
    """
    cdef double* by_probability = adjoints
    cdef const double* by_value = adjoints + size * LANES
    cdef double* by_log_vol = adjoints + 2 * size * LANES
    cdef double change, first, second, third
    cdef Py_ssize_t i, k
    for i in range(1, size - 1):
        first = tape[STIFFNESS * size + i]
        for k in range(i * LANES, (i + 1) * LANES):
            work[k] = by_value[k] + first * by_probability[k]
    substitute(g, tape + SECOND_PIVOT * size, work, size)
    for i in range(1, size - 1):
        first, second = tape[BY_PROBABILITY * size + i], tape[BY_FIRST_RISE * size + i]
        third = 2 * tape[BY_STIFFNESS * size + i]
        for k in range(i * LANES, (i + 1) * LANES):
            change = by_probability[k] - work[k]
            by_probability[k], work[k] = work[k] - first * change, second * change
            by_log_vol[k] -= third * change
    substitute(g, tape + FIRST_PIVOT * size, work, size)
    for i in range(1, size - 1):
        first = 2 * tape[PREDICTED * size + i]
        for k in range(i * LANES, (i + 1) * LANES):
            by_probability[k] += work[k]
            by_log_vol[k] += first * work[k]


def reverse_diffusion(strikes, vols, lengths, state, adjoints):
    """Differentiate some functions of the state that `diffuse` would reach from this `state`.

    The `adjoints` are 2 x nodes x functions, and hold the gradients by that final state. Return the
    gradients by the given state, and those by ln vol at each node.
    """
    cdef Py_ssize_t step, group, size = len(strikes), steps = len(lengths)
    cdef Py_ssize_t count = adjoints.shape[2], groups = (count + LANES - 1) // LANES
    memory = system_rows(strikes, vols, 3 + LANES + steps * TAPE_ROWS)
    memory[2] = state[0]
    padded = np.zeros((3, size, groups * LANES))
    padded[:2, :, :count] = adjoints
    padded[1] += ADJOINT_TRACE
    grouped = np.ascontiguousarray(padded.reshape(3, size, groups, LANES).transpose(2, 0, 1, 3))
    cdef double* rows = doubles(memory, memory.size)
    cdef double* work = rows + 3 * size
    cdef double* tape = work + LANES * size
    cdef double* own = doubles(grouped, grouped.size)
    cdef const double* length = doubles(lengths, steps)
    cdef System system = System(size, rows, NULL, NULL)
    with nogil:
        for step in range(steps):
            record_step(
                &system, rows + size, 1 / length[step], rows + 2 * size,
                tape + step * TAPE_ROWS * size,
            )
        for group in range(groups):
            for step in range(steps - 1, -1, -1):
                reverse_step(
                    rows, tape + step * TAPE_ROWS * size, size, own + group * 3 * size * LANES, work
                )
    found = grouped.transpose(1, 2, 0, 3).reshape(3, size, -1)[:, :, :count]
    return found[:2], found[2]
