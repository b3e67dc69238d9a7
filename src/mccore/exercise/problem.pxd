# An optimal stopping problem, as a product and a model fix it. Its dates are today, the exercise
# dates and the dividend dates, and `at` is an index into them. A state is rows of lanes, `stride`
# apart: the prices before any dividend, and then any other rows that bear on the future.

from libc.math cimport INFINITY

from mccore.special.elementary cimport exp, log
from mccore.tile cimport fill


cdef struct ConditionalMean:
    # The mean of a row on the next date is shift + scale * (the row, after any dividend)^power.
    double shift
    double scale
    double power


cdef struct ExerciseDate:
    double compounding  # what one unit of money on this date grows to by the last
    double dividend
    double early_dividend  # the part of the dividend that comes before exercise
    double cap  # the price beyond which a fitted holding fades, or infinity
    double far_holding  # the holding that it fades to


cdef struct Problem:
    Py_ssize_t dates
    Py_ssize_t assets
    Py_ssize_t hedged  # the first rows of the state, whose means are known
    double strike
    double side  # 1 for a call, and -1 for a put
    double direction  # 1 on the highest price, -1 on the lowest, and 0 on a basket
    const double* weights  # of the basket
    const ExerciseDate* date
    const ConditionalMean* means  # dates x hedged


cdef inline void fill_exercise_values(
    const Problem* problem, Py_ssize_t at, const double* state, Py_ssize_t stride, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """Fill the exercise values of a call or a put on this date."""
    cdef double direction = problem.direction, side = problem.side, strike = problem.strike
    cdef double dividend = problem.date[at].early_dividend, x
    cdef Py_ssize_t asset, i
    if not direction:
        fill(out, -side * strike, n)
        for asset in range(problem.assets):
            x = side * problem.weights[asset]
            for i in range(n):  # vectorised
                out[i] += x * state[asset * stride + i]
        for i in range(n):  # vectorised
            out[i] = out[i] if out[i] > 0 else 0
        return
    for i in range(n):  # vectorised
        out[i] = direction * state[i]
    for asset in range(1, problem.assets):
        for i in range(n):  # vectorised
            x = direction * state[asset * stride + i]
            out[i] = x if x > out[i] else out[i]
    for i in range(n if dividend else 0):
        out[i] = direction * max(direction * out[i] - dividend, 0.0)
    for i in range(n):  # vectorised
        x = side * (direction * out[i] - strike)
        out[i] = x if x > 0 else 0


cdef inline void fill_means(
    const Problem* problem, Py_ssize_t at, Py_ssize_t row, const double* x, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """Fill the mean of one row on the next date, given its values x on this one."""
    cdef ConditionalMean mean = problem.means[at * problem.hedged + row]
    cdef double dividend = problem.date[at].dividend if row < problem.assets else 0
    cdef Py_ssize_t i
    if dividend:
        for i in range(n):
            out[i] = mean.scale * max(x[i] - dividend, 0.0)
    elif mean.power == 1:
        for i in range(n):  # vectorised
            out[i] = mean.shift + mean.scale * x[i]
    else:
        fill(out, mean.scale, n)
        for i in range(n):  # vectorised
            out[i] *= exp(mean.power * log(x[i]))


cdef inline void fade_holdings(
    const Problem* problem, Py_ssize_t at, Py_ssize_t row, const double* x, double* holding,
    Py_ssize_t n,
) noexcept nogil:
    """Fade the holdings of one row, so that their errors stay small in money at any price x."""
    cdef double cap = problem.date[at].cap, far = problem.date[at].far_holding
    cdef Py_ssize_t i
    for i in range(n if row < problem.assets and cap < INFINITY else 0):  # vectorised
        holding[i] = far + (holding[i] - far) * cap / max(x[i], cap)


cdef inline object set_problem(Problem* problem, object terms):
    """Point into a copy of the `terms`, and return the copy, which the caller must keep.

    The `terms` are (weights, strike, side, direction, dates, means), with a weight for each asset.
    The last axes of `dates` and `means` hold the fields of `ExerciseDate` and `ConditionalMean`.
    """
    weights, problem.strike, problem.side, problem.direction, dates, means = terms
    problem.assets, problem.dates, problem.hedged = len(weights), len(dates), means.shape[1]
    if dates.shape != (problem.dates, 5) or means.shape[::2] != (problem.dates - 1, 3):
        raise ValueError(f"means of shape {means.shape} do not suit dates of {dates.shape}")
    copies = [each.astype(float).tobytes() for each in (dates, means, weights)]
    problem.date = <ExerciseDate*><char*>copies[0]
    problem.means = <ConditionalMean*><char*>copies[1]
    problem.weights = <double*><char*>copies[2]
    return copies
