"""The CDF of the integrated variance and its inverse, as in Broadie and Kaya, section 3.2.

Their sine series needs terms in proportion to the distribution's range over its finest detail,
which has no bound: it is millions when Feller's condition fails badly or the step is tiny. So a
very narrow distribution goes to its cumulants, and a very skewed one, like the far tails of any, to
the contour integral, one count at a time. All three give the same CDF to 1e-7.
"""

from libc.math cimport INFINITY, M_PI, fabs, hypot, sqrt

from mccore.inversion.cornish_fisher cimport (
    expansion_excess, expansion_score, is_near_normal, make_expansion,
)
from mccore.inversion.bridge cimport Bridge, bridge_shape, bridge_transform
from mccore.inversion.contour cimport Tails, highest, lowest, tails
from mccore.inversion.counts cimport mass_ratio
from mccore.inversion.direct cimport log_odds, log_quantiles, odds_gap
from mccore.inversion.solver cimport Evaluation, solve
from mccore.inversion.transform cimport Distribution, Nodes, cumulant, tail_rate
from mccore.special.elementary cimport clamp, exp, log, sincos
from mccore.special.normal cimport normal_cdf
from mccore.tile cimport total

cdef enum:
    RUN = 32  # terms of the series that are worked out together

# For both the discretisation and the truncation. The last term is only an estimate of the second:
# near x = 0 the terms after it add up to some fifty times as much.
cdef double EPSILON = 2e-10
cdef double FAR_TAIL = 1e-5  # a probability at which errors of that size begin to show
cdef double LEAST_SHAPE = 1e-4  # a more skewed distribution would need too many terms
cdef double NEGLIGIBLE_MASS = 1e-20  # of a count, which the sum over counts then skips
cdef double LAST_ODDS_GAP = 1e-6  # in log odds, from which the root finder takes one more step


cdef double find_reach(const Bridge* bridge) noexcept nogil:
    """A u with 1 - F(u) < EPSILON, by Chernoff's bound.

    The paper's mean plus five standard deviations is too short for a skewed distribution.
    """
    cdef Nodes nodes
    cdef double real[4]
    cdef double imag[4]
    cdef double std_dev = sqrt(bridge.cumulants[1]), mean = bridge.cumulants[0]
    # The rate stays short of the first pole, and near the best rate for a normal distribution. The
    # last limit keeps the transform within the range of a double.
    cdef double rate = min(0.9 * tail_rate(bridge.base.units), 6.4 / std_dev, 300 / mean)
    cdef double reach = INFINITY, size
    cdef int i
    for i in range(4):
        nodes.p_real[i], nodes.p_imag[i] = -rate * (1 - i / 4.), 1e-3 * rate
    bridge_transform(bridge, &nodes, real, imag, 4)
    for i in range(4):
        size = hypot(real[i], imag[i])
        if size >= 0.5:  # it is at least 1, unless it has overflowed to NaN
            reach = min(reach, (log(size) - log(EPSILON)) / -nodes.p_real[i])
    return reach


cdef bint ends_by(double real, double imag, Py_ssize_t j) noexcept nogil:
    """Equation 20."""
    return hypot(real, imag) < j * M_PI * EPSILON / 2


cdef void set_series(Series* series, const Bridge* bridge) noexcept nogil:
    series.bridge, series.terms = bridge, 0
    if is_near_normal(bridge_shape(bridge)) or bridge_shape(bridge) < LEAST_SHAPE:
        return
    series.reach = find_reach(bridge)
    if series.reach == INFINITY:
        return
    cdef double h = M_PI / series.reach
    cdef double imag[RUN]
    cdef Nodes nodes
    cdef int i, terms = 0
    nodes.p_real[0], nodes.p_imag[0] = 0, -h * MOST_TERMS
    bridge_transform(bridge, &nodes, series.real, imag, 1)
    if not ends_by(series.real[0], imag[0], MOST_TERMS):
        return
    while terms < MOST_TERMS:
        for i in range(RUN):
            nodes.p_real[i], nodes.p_imag[i] = 0, -h * (terms + i + 1)
        bridge_transform(bridge, &nodes, series.real + terms, imag, RUN)
        terms += RUN
        if ends_by(series.real[terms - 1], imag[RUN - 1], terms):
            break
    series.terms = terms


cdef Evaluation sum_series(const Series* series, double x) noexcept nogil:
    """F and two derivatives. Each run of sines is the run before, rotated through one angle."""
    cdef double sine[RUN]
    cdef double cosine[RUN]
    cdef double level[RUN]
    cdef double slope[RUN]
    cdef double curvature[RUN]
    cdef double h = M_PI / series.reach, step_sine = 0, step_cosine = 0, j, term
    cdef const double* real
    cdef int i, run
    sincos(RUN * h * x, &step_sine, &step_cosine)
    for i in range(RUN):  # vectorised
        sincos((i + 1) * h * x, &sine[i], &cosine[i])
        level[i] = slope[i] = curvature[i] = 0
    for run in range(series.terms // RUN):
        real = series.real + run * RUN
        for i in range(RUN):  # vectorised
            j, term = run * RUN + i + 1, real[i] * sine[i]
            level[i] += term / j
            slope[i] += real[i] * cosine[i]
            curvature[i] -= term * j
            sine[i], cosine[i] = (
                sine[i] * step_cosine + cosine[i] * step_sine,
                cosine[i] * step_cosine - sine[i] * step_sine,
            )
    return Evaluation(
        (h * x + 2 * total(level, RUN)) / M_PI,
        h * (1 + 2 * total(slope, RUN)) / M_PI,
        2 * h * h * total(curvature, RUN) / M_PI,
    )


cdef inline Distribution given_count(const Bridge* bridge, double count) noexcept nogil:
    return Distribution(bridge.base.units, bridge.base.s, bridge.base.n + 2 * count)


cdef Tails sum_over_counts(const Bridge* bridge, double x) noexcept nogil:
    cdef Tails part, result = Tails(0, 0, 0, 0)
    cdef double j = bridge.counts.first, mass = bridge.counts.first_mass
    while j <= bridge.counts.last:
        if mass > NEGLIGIBLE_MASS:
            part = tails(given_count(bridge, j), x)
            result.lower += mass * part.lower
            result.upper += mass * part.upper
            result.density += mass * part.density
            result.density_slope += mass * part.density_slope
        mass *= mass_ratio(&bridge.counts, j)
        j += 1
    return result


cdef inline bint by_cumulants(const Bridge* bridge) noexcept nogil:
    return is_near_normal(bridge_shape(bridge)) or not bridge.counts.listed


cdef double series_cdf(const Series* series, double x) noexcept nogil:
    cdef const Bridge* bridge = series.bridge
    if bridge.cumulants[1] == 0 or x <= 0:  # a distribution with no variance is all at 0
        return x >= 0 and bridge.cumulants[1] == 0
    if by_cumulants(bridge):
        return normal_cdf(
            expansion_score(make_expansion(bridge.cumulants), x - bridge.cumulants[0])
        )
    cdef double level
    if series.terms and x < series.reach:
        level = sum_series(series, x).value
        if FAR_TAIL < level < 1 - FAR_TAIL:
            return level
    cdef Tails at = sum_over_counts(bridge, x)
    return clamp(at.lower if at.lower < 0.5 else 1 - at.upper, 0, 1)


cdef struct Search:
    const Series* series
    double wanted


cdef Evaluation series_residual(void* context, double x) noexcept nogil:
    cdef Search* search = <Search*>context
    cdef Evaluation f = sum_series(search.series, x)
    f.value -= search.wanted
    return f


cdef Evaluation counts_residual(void* context, double log_x) noexcept nogil:
    cdef Search* search = <Search*>context
    return odds_gap(sum_over_counts(search.series.bridge, exp(log_x)), search.wanted)


cdef double series_quantile(const Series* series, double z, double* excess) noexcept nogil:
    """Return the x at which F is the normal CDF of z, and set `excess` to x less the mean."""
    cdef const Bridge* bridge = series.bridge
    cdef double mean = bridge.cumulants[0], x = 0
    cdef Search search = Search(series, normal_cdf(z))
    cdef Distribution least = given_count(bridge, bridge.counts.first), likeliest
    if bridge.cumulants[1] == 0:
        x = 0
    elif by_cumulants(bridge):
        excess[0] = expansion_excess(make_expansion(bridge.cumulants), z)
        return mean + excess[0]
    elif series.terms and fabs(search.wanted - 0.5) < 0.5 - FAR_TAIL:
        x = mean + z * sqrt(bridge.cumulants[1])
        x = solve(series_residual, &search, x if x > 0 else 0.01 * mean, 0, series.reach, EPSILON)
    else:
        likeliest = given_count(bridge, <Py_ssize_t>(bridge.counts.cumulants[0] + 0.5))
        log_quantiles(&likeliest, &z, &x, 1)
        x = cumulant(likeliest, 1) * exp(x)
        if bridge.counts.last > bridge.counts.first and x > 1e-300:
            search.wanted = log_odds(z)
            x = exp(solve(
                counts_residual, &search, log(x), log(lowest(least)),
                log(highest(given_count(bridge, bridge.counts.last))), LAST_ODDS_GAP,
            ))
    excess[0] = x - mean
    return x
