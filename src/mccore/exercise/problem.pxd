# An optimal stopping problem, as a product and a model fix it. Its dates are today, the exercise
# dates and the dividend dates, and `at` is an index into them. A state is rows of lanes, `stride`
# apart: the prices before any dividend, and then any other rows that bear on the future.

from libc.math cimport INFINITY

from mccore.special.elementary cimport exp, log
from mccore.tile cimport fill


cdef struct ConditionalMean:
    # A hedge holds a row x of the state. The mean of x on the next date, given x and another row y,
    # is (shift + scale * (x, after any dividend)^power) * exp(loading * y).
    double shift
    double scale
    double power
    double loading
    double row  # of x, or -1 if no mean is known
    double loaded_row  # of y
    double is_deflated  # is that the mean of x over the random part of the step's compounding?
    double dividend


cdef struct ExerciseDate:
    double compounding  # what one unit of money on this date grows to by the last
    double cap  # the price beyond which a fitted holding fades, or infinity
    double far_holding  # the holding that it fades to


cdef struct Problem:
    Py_ssize_t dates
    Py_ssize_t assets
    Py_ssize_t hedged  # the number of hedges: one for each asset, and then any others
    Py_ssize_t rows  # of the state, as far as the problem reads them
    Py_ssize_t numeraire  # under random rates its row, as for `OverNumeraire`, and otherwise 0
    double strike
    double side  # 1 for a call, and -1 for a put
    double direction  # 1 on the highest price, -1 on the lowest, and 0 on a basket
    const double* weights  # of the basket
    const ExerciseDate* date
    const ConditionalMean* means  # dates x hedged
    const double* early_dividends  # dates x assets, of those that come before exercise


cdef inline void fill_exercise_values(
    const Problem* problem, Py_ssize_t at, const double* state, Py_ssize_t stride, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """Fill the exercise values of a call or a put on this date."""
    cdef double direction = problem.direction, side = problem.side, strike = problem.strike
    cdef const double* dividends = problem.early_dividends + at * problem.assets
    cdef const double* price
    cdef double x, weight, dividend, floor
    cdef Py_ssize_t asset, i
    fill(out, -INFINITY if direction else -side * strike, n)
    for asset in range(problem.assets):
        price, weight = state + asset * stride, side * problem.weights[asset]
        dividend, floor = dividends[asset], 0 if dividends[asset] else -INFINITY
        for i in range(0 if direction else n):  # vectorised
            out[i] += weight * max(price[i] - dividend, floor)
        for i in range(n if direction else 0):  # vectorised
            x = direction * max(price[i] - dividend, floor)
            out[i] = x if x > out[i] else out[i]
    for i in range(n if direction else 0):  # vectorised
        out[i] = side * (direction * out[i] - strike)
    for i in range(n):  # vectorised
        out[i] = out[i] if out[i] > 0 else 0


cdef inline void fill_deflators(
    const Problem* problem, const double* state, Py_ssize_t stride, double* out, Py_ssize_t n
) noexcept nogil:
    """Fill what turns money that is compounded on today's curve into money over the numeraire."""
    cdef const double* numeraire = state + problem.numeraire * stride
    cdef Py_ssize_t i
    fill(out, 1, n)
    for i in range(n if problem.numeraire else 0):  # vectorised
        out[i] = exp(-numeraire[i])


cdef inline const ConditionalMean* hedge_of(
    const Problem* problem, Py_ssize_t at, Py_ssize_t hedge
) noexcept nogil:
    return problem.means + at * problem.hedged + hedge


cdef inline void fill_means(
    const ConditionalMean* hedge, const double* state, Py_ssize_t stride, double* out, Py_ssize_t n
) noexcept nogil:
    """Fill the mean of a hedge's row on the next date, given the state on this one."""
    cdef ConditionalMean mean = hedge[0]
    cdef const double* x = state + <Py_ssize_t>mean.row * stride
    cdef const double* y = state + <Py_ssize_t>mean.loaded_row * stride
    cdef Py_ssize_t i
    if mean.dividend:
        for i in range(n):
            out[i] = mean.scale * max(x[i] - mean.dividend, 0.0)
    elif mean.power == 1:
        for i in range(n):  # vectorised
            out[i] = mean.shift + mean.scale * x[i]
    else:
        fill(out, mean.scale, n)
        for i in range(n):  # vectorised
            out[i] *= exp(mean.power * log(x[i]))
    for i in range(n if mean.loading else 0):  # vectorised
        out[i] *= exp(mean.loading * y[i])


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

    The `terms` are (weights, strike, side, direction, dates, means, early_dividends, numeraire),
    with a weight for each asset. The last axes of `dates` and `means` hold the fields of
    `ExerciseDate` and `ConditionalMean`.
    """
    weights, problem.strike, problem.side, problem.direction, dates, means, early, numeraire = terms
    problem.assets, problem.dates, problem.hedged = len(weights), len(dates), means.shape[1]
    shapes = (problem.dates, 3), (problem.dates - 1, 8), (problem.dates, problem.assets)
    if (dates.shape, means.shape[::2], early.shape) != shapes:
        raise ValueError(f"means of shape {means.shape} do not suit dates of {dates.shape}")
    problem.numeraire = <size_t>numeraire
    problem.rows = max(problem.assets - 1, numeraire, int(means[:, :, 4:6].max(initial=0))) + 1
    copies = [each.astype(float).tobytes() for each in (dates, means, weights, early)]
    problem.date = <ExerciseDate*><char*>copies[0]
    problem.means = <ConditionalMean*><char*>copies[1]
    problem.weights = <double*><char*>copies[2]
    problem.early_dividends = <double*><char*>copies[3]
    return copies
