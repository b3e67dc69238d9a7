# A course is what a contract and a model fix about the stations: today, each date on which it may
# be exercised, and each dividend's. A state is rows of lanes, `stride` apart: the prices before any
# dividend, and then any other rows that bear on the future.

from libc.math cimport INFINITY

from mccore.special.elementary cimport exp, log
from mccore.tile cimport fill


cdef struct Mean:
    # That of a row at the next station is shift + scale * (the row, after any dividend)^power.
    double shift
    double scale
    double power


cdef struct Station:
    double growth  # of money, from here to the last
    double dividend
    double seen_dividend  # the part of it that comes before exercise
    double cap  # the price beyond which a fitted holding fades, or infinity
    double far_holding  # what it fades to


cdef struct Course:
    Py_ssize_t stations
    Py_ssize_t assets
    Py_ssize_t hedged  # the first rows of the state, whose means are known
    double strike
    double side  # 1 for a call, and -1 for a put
    double direction  # 1 on the highest price, and -1 on the lowest
    const Station* station
    const Mean* means  # stations x hedged


cdef inline void fill_gains(
    const Course* course, Py_ssize_t at, const double* state, Py_ssize_t stride, double* out,
    Py_ssize_t n,
) noexcept nogil:
    """What a call or a put gives if it is exercised at this station."""
    cdef double direction = course.direction, side = course.side, strike = course.strike
    cdef double dividend = course.station[at].seen_dividend, x
    cdef Py_ssize_t asset, i
    for i in range(n):  # vectorised
        out[i] = direction * state[i]
    for asset in range(1, course.assets):
        for i in range(n):  # vectorised
            x = direction * state[asset * stride + i]
            out[i] = x if x > out[i] else out[i]
    for i in range(n if dividend else 0):
        out[i] = direction * max(direction * out[i] - dividend, 0.0)
    for i in range(n):  # vectorised
        x = side * (direction * out[i] - strike)
        out[i] = x if x > 0 else 0


cdef inline void fill_means(
    const Course* course, Py_ssize_t at, Py_ssize_t row, const double* x, double* out, Py_ssize_t n
) noexcept nogil:
    """The mean of one row at the next station, given its values x at this one."""
    cdef Mean mean = course.means[at * course.hedged + row]
    cdef double dividend = course.station[at].dividend if row < course.assets else 0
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


cdef inline void temper(
    const Course* course, Py_ssize_t at, Py_ssize_t row, const double* x, double* holding,
    Py_ssize_t n,
) noexcept nogil:
    """Fade the holdings of one row, so that their errors stay small in money at any price x."""
    cdef double cap = course.station[at].cap, far = course.station[at].far_holding
    cdef Py_ssize_t i
    for i in range(n if row < course.assets and cap < INFINITY else 0):  # vectorised
        holding[i] = far + (holding[i] - far) * cap / max(x[i], cap)


cdef inline object set_course(Course* course, object terms):
    """Point into a copy of (assets, strike, side, direction, stations, means), and return it.

    `stations` and `means` are arrays whose last axis holds the fields of those structs.
    """
    course.assets, course.strike, course.side, course.direction, stations, means = terms
    course.stations, course.hedged = len(stations), means.shape[1]
    if stations.shape != (course.stations, 5) or means.shape[::2] != (course.stations - 1, 3):
        raise ValueError(f"means of shape {means.shape} do not suit stations of {stations.shape}")
    copies = stations.astype(float).tobytes(), means.astype(float).tobytes()
    course.station, course.means = <Station*><char*>copies[0], <Mean*><char*>copies[1]
    return copies
