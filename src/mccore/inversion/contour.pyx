"""The CDF and the quantiles of X + Y, for every s, n and k, by inverting its Laplace transform.

F(x) is the integral of exp(px) E exp(-p(X + Y)) / (2 pi i p) along any path that leaves the
singularities on its left. We take the parabola p = (b + it)^2 - tail_rate, whose focus is the first
of them, through the saddle point. The integrand then falls like a Gaussian in t and hardly
oscillates, so the trapezoid rule gives twelve digits from 24 to 40 nodes, for nearly normal and
very skewed distributions alike. The pole at p = 0 may lie on either side: its effect on the rule is
known exactly.

Probabilities are passed as normal scores z, and quantiles as ln(x / mean), so that both tails
and the tiny spread of a narrow distribution keep their digits.
"""

from libc.math cimport M_PI, M_SQRT1_2, asinh, erf, erfc, fabs, log1p, sqrt

from mccore.inversion.cornish_fisher cimport (
    CornishFisher, expansion_excess, expansion_score, is_near_normal, make_expansion,
)
from mccore.inversion.solver cimport Evaluation, solve
from mccore.inversion.transform cimport (
    ORDERS, Distribution, Nodes, cumulant, log_transforms, shape, tail_rate, unit_cumulants,
)
from mccore.special.complexes cimport cexp, pair, reciprocal, times
from mccore.special.elementary cimport clamp, exp, log
from mccore.special.normal cimport normal_cdf, normal_pdf, normal_ppf
from mccore.tile cimport total

cdef enum:
    # Whole vectors of eight. A batch waits on its divisions, so spare nodes cost less than another.
    FIRST_NODES = 24
    MORE_NODES = 8
    MOST_NODES = 64
    MOST_SADDLE_STEPS = 40  # a backstop for Newton's method

cdef double LEVY_BELOW = 1e-18  # a shape under which X + Y is (s + n)^2 / 2Z^2, to that error
cdef double DEPTH = 29  # the rule's errors are near exp(-DEPTH)
cdef double LEAST_WIDTH = 4  # of b^2 x: nearer the singularities, the rule needs more nodes
cdef double NEAR_MEAN = 0.4  # in ln x: within it, the saddle's first guess costs under a digit
cdef double LAST_GAP = 2e-3  # in log odds, from which one more step leaves a CDF error near 1e-10
cdef double NEAR_SADDLE = 0.02  # a squared miss of the tilted mean, in variances, that will do


cdef struct Contour:
    double x  # the point that it was built for
    double reach  # it serves points this near
    double pole_lower  # the pole's share of each tail
    double pole_upper
    Py_ssize_t size
    double p_real[MOST_NODES]
    double p_imag[MOST_NODES]
    double log_real[MOST_NODES]  # ln of the transform
    double log_imag[MOST_NODES]
    double weight_real[MOST_NODES]  # the rule's weight times dp / (2 pi i p)
    double weight_imag[MOST_NODES]


cdef double lowest(Distribution dist) noexcept nogil:
    """F is under 1e-300 below this."""
    return max(1e-4 * min(cumulant(dist, 1), (dist.s + dist.n) * (dist.s + dist.n)), 1e-300)


cdef double highest(Distribution dist) noexcept nogil:
    """1 - F is under 1e-19 above this, by Chernoff's bound at half the tail's rate."""
    return 4 * cumulant(dist, 1) + 90 / tail_rate(dist.units)


cdef double find_saddle(Distribution dist, double x, double* sharpness) noexcept nogil:
    """The b at which the tilted mean is x, and one over the integrand's width there."""
    cdef double unit_x[2]
    cdef double unit_y[2]
    cdef double floor = sqrt(LEAST_WIDTH / x), mean = 0, variance = 0, change
    cdef double ratio = cumulant(dist, 1) / x, rate = tail_rate(dist.units)
    # The tilted mean is near a power of b, so Newton's method runs on logarithms.
    cdef double power = 2 * rate * cumulant(dist, 2) / cumulant(dist, 1)
    cdef double gap = log(ratio), b = max(floor, sqrt(rate) * exp(gap / power))
    cdef int _
    # This guess misses by a fraction of gap^2 sqrt(shape) standard deviations.
    if b > floor and fabs(gap) < NEAR_MEAN and shape(dist) * (gap * gap) * (gap * gap) < 1:
        sharpness[0] = sqrt(2 * x * power)
        return b
    for _ in range(MOST_SADDLE_STEPS):
        unit_cumulants(b * b - M_PI * M_PI, 2, unit_x, unit_y)
        mean = dist.s * unit_x[0] + dist.n * unit_y[0]
        variance = dist.s * unit_x[1] + dist.n * unit_y[1]
        if (b <= floor and mean <= x) or (mean - x) * (mean - x) < NEAR_SADDLE * variance:
            break
        change = log(mean / x) * mean / (2 * b * b * variance)
        b = max(floor, b * exp(clamp(change, -0.5, 3)))
    sharpness[0] = sqrt(4 * b * b * variance + 2 * max(x - mean, 0))
    return b


cdef void build_contour(Contour* contour, Distribution dist, double x) noexcept nogil:
    cdef double sharpness = 0, b = find_saddle(dist, x, &sharpness)
    cdef double h = 1 / (1.25 * sharpness + 5 / b)  # for the Gaussian, and for the singularities
    cdef double pole = sqrt(tail_rate(dist.units)), start = (b - pole) * (b + pole)
    cdef double distance = 2 * M_PI * (b - pole) / h
    if fabs(distance) < 2 * DEPTH:
        contour.pole_lower, contour.pole_upper = 1 / (1 + exp(distance)), 1 / (1 + exp(-distance))
    else:  # too far to disturb the rule
        contour.pole_lower, contour.pole_upper = distance < 0, distance > 0
    contour.x = x
    contour.reach = min(0.1 * x, 0.2 * sharpness / b)

    cdef Nodes nodes
    cdef double complex weight
    cdef double t, fall
    cdef Py_ssize_t size = 0, count = FIRST_NODES, last
    cdef int i
    while True:
        for i in range(count):
            t = h * (size + i + 0.5)  # midpoints never meet the pole, nor w = 0
            nodes.p_real[i], nodes.p_imag[i] = start - t * t, 2 * b * t
        log_transforms(dist.units, &nodes, count)
        for i in range(count):  # vectorised
            weight = times(2 * h / M_PI, pair(b, h * (<int>size + i + 0.5)))
            weight = weight * reciprocal(pair(nodes.p_real[i], nodes.p_imag[i]))
            contour.weight_real[size + i], contour.weight_imag[size + i] = weight.real, weight.imag
            contour.p_real[size + i], contour.p_imag[size + i] = nodes.p_real[i], nodes.p_imag[i]
            contour.log_real[size + i] = dist.s * nodes.x_real[i] + dist.n * nodes.y_real[i]
            contour.log_imag[size + i] = dist.s * nodes.x_imag[i] + dist.n * nodes.y_imag[i]
        size += count
        count, last = MORE_NODES, size - 1
        fall = (contour.p_real[0] - contour.p_real[last]) * x
        if size == MOST_NODES or fall + contour.log_real[0] - contour.log_real[last] > DEPTH:
            break
    contour.size = size


cdef Tails integrate(const Contour* contour, double x) noexcept nogil:
    cdef double level[MOST_NODES]
    cdef double density[MOST_NODES]
    cdef double density_slope[MOST_NODES]
    cdef double complex px, term
    cdef Py_ssize_t i, size = contour.size
    for i in range(size):  # vectorised
        px = pair(contour.p_real[i] * x, contour.p_imag[i] * x)
        term = cexp(px + pair(contour.log_real[i], contour.log_imag[i]))
        term = term * pair(contour.weight_real[i], contour.weight_imag[i])
        level[i] = term.real
        term = term * px
        density[i] = term.real
        density_slope[i] = term.real + (term * px).real
    cdef double integral = total(level, size)
    return Tails(
        contour.pole_lower + integral, contour.pole_upper - integral,
        total(density, size), total(density_slope, size),
    )


cdef CornishFisher expansion_of(Distribution dist) noexcept nogil:
    cdef double cumulants[ORDERS]
    cdef int m
    for m in range(ORDERS):
        cumulants[m] = cumulant(dist, m + 1)
    return make_expansion(cumulants)


cdef Tails tails(Distribution dist, double x) noexcept nogil:
    cdef Contour contour
    cdef CornishFisher expansion
    cdef double z, density
    if x >= highest(dist):
        return Tails(1, 0, 0, 0)
    if x <= lowest(dist):
        return Tails(0, 1, 0, 0)
    if shape(dist) < LEVY_BELOW:
        z = (dist.s + dist.n) / sqrt(2 * x)
        density = z * normal_pdf(z)
        return Tails(erfc(z * M_SQRT1_2), erf(z * M_SQRT1_2), density, density * (z * z - 1) / 2)
    if is_near_normal(shape(dist)):
        expansion = expansion_of(dist)
        z = expansion_score(expansion, x - cumulant(dist, 1))
        density = normal_pdf(z) * x / expansion.std_dev
        return Tails(normal_cdf(z), normal_cdf(-z), density, -density * z * x / expansion.std_dev)
    build_contour(&contour, dist, x)
    return integrate(&contour, x)


cdef double log_odds(double z) noexcept nogil:
    return log(normal_cdf(z) / normal_cdf(-z))


cdef double levy_log_quantile(Distribution dist, double z) noexcept nogil:
    cdef double score  # of half the probability
    if z > 5:
        score = sqrt(M_PI / 2) * normal_cdf(-z)
    elif z > -8:
        score = -normal_ppf(0.5 * normal_cdf(z))
    else:
        score = sqrt(z * z + 2 * log(2.0) * (1 - 1 / (z * z)))
    return log(dist.s + dist.n) + log((dist.s + dist.n) / (2 * score * score * cumulant(dist, 1)))


cdef double guess_log_quantile(Distribution dist, double z) noexcept nogil:
    """Guess from the inverse Gaussian with the same two moments, or from its Levy limit."""
    cdef double root = sqrt(shape(dist))
    cdef double central = 2 * asinh((z - 0.5 / (root + 0.4)) / (2 * root))
    if root > 1:
        return central
    cdef double tail = 1 + max(z, 0) * max(z, 0) / (2 * tail_rate(dist.units) * cumulant(dist, 1))
    return min(levy_log_quantile(dist, z), log(tail))


cdef struct Search:
    Distribution dist
    double wanted
    Contour contour


cdef Evaluation residual(void* context, double log_ratio) noexcept nogil:
    cdef Search* search = <Search*>context
    cdef double x = cumulant(search.dist, 1) * exp(log_ratio)
    if not fabs(x - search.contour.x) <= search.contour.reach:
        build_contour(&search.contour, search.dist, x)
    return odds_gap(integrate(&search.contour, x), search.wanted)


cdef double refine_log_quantile(Distribution dist, double z, double guess) noexcept nogil:
    """log_quantile, from a guess of the caller's."""
    cdef double mean = cumulant(dist, 1)
    if dist.s + dist.n < 1e-160:  # the quantile is its square, which underflows
        return -1000
    if shape(dist) < LEVY_BELOW:
        return levy_log_quantile(dist, z)
    if is_near_normal(shape(dist)):
        return log1p(expansion_excess(expansion_of(dist), z) / mean)
    cdef Search search
    search.dist, search.wanted = dist, log_odds(z)
    search.contour.x, search.contour.reach = 0, -1
    cdef double low = log(lowest(dist) / mean), high = log(highest(dist) / mean)
    return solve(residual, &search, guess, low, high, LAST_GAP)


cdef double log_quantile(Distribution dist, double z) noexcept nogil:
    """ln(x / mean) at the x where F(x) is the normal CDF of z, for |z| <= 37."""
    cdef double guess = 0
    cdef CornishFisher expansion
    if shape(dist) >= LEVY_BELOW and not is_near_normal(shape(dist)):
        expansion = expansion_of(dist)
        if expansion.third * (1 + fabs(z)) < 2:  # the guess is then usually one step from the root
            guess = log(1 + expansion_excess(expansion, z) / cumulant(dist, 1))
        else:
            guess = guess_log_quantile(dist, z)
    return refine_log_quantile(dist, z, guess)
