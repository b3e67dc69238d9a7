"""The CDF of X + Y, for every s, n and k, by inverting its Laplace transform.

F(x) is the integral of exp(px) E exp(-p(X + Y)) / (2 pi i p) along any path that leaves the
singularities on its left. We take the parabola p = (b + it)^2 - tail_rate, whose focus is the first
of them, through the saddle point. The integrand then falls like a Gaussian in t and hardly
oscillates, so the trapezoid rule gives nine digits from 8 to 28 nodes, for nearly normal and
very skewed distributions alike. The pole at p = 0 may lie on either side: its effect on the rule is
known exactly.

One integral is a long chain of dependent operations, so several lanes are integrated side by side.
"""

from libc.math cimport M_PI, M_SQRT1_2, erf, erfc, fabs, sqrt
from libc.string cimport memset

from mccore.inversion.cornish_fisher cimport expansion_score, is_near_normal
from mccore.inversion.transform cimport NODES, Nodes, log_transforms_each, shape
from mccore.special.complexes cimport cexp, norm, pair, times
from mccore.special.elementary cimport clamp, exp, log, sincos
from mccore.special.normal cimport normal_cdf, normal_pdf
from mccore.tile cimport fill

cdef enum:
    GROUP = 4  # the nodes that one pass adds to a contour
    SLOTS = NODES // GROUP  # the contours in one pass
    MOST_NODES = 64  # of one contour
    MOST_SADDLE_STEPS = 40  # a backstop for Newton's method

cdef double DEPTH = 19  # the rule's errors are near exp(-DEPTH)
cdef double LEAST_WIDTH = 4  # of b^2 x: nearer the singularities, the rule needs more nodes
cdef double NEAR_SADDLE = 0.05  # a squared miss of the tilted mean, in variances, that will do


cdef struct Parabolas:
    # The contour of each lane of a batch.
    double s[BATCH]
    double n[BATCH]
    double pole[BATCH]  # the b of the parabola through p = 0
    double b[BATCH]
    double spacing[BATCH]  # of the nodes, in t


cdef inline void tilt(
    double b, double s, double n, double* mean, double* variance
) noexcept nogil:
    """The moments of X + Y tilted by the p at a parabola's vertex, to about seven digits.

    Tilting adds p to k^2, which gives q = w^2 = b^2 - pi^2. If that is negative, w is imaginary.
    """
    cdef double q = b * b - M_PI * M_PI, sine = 0, cosine = 0
    q = q if fabs(q) > 1e-3 else 1e-3  # where the formulas cancel
    cdef double root = sqrt(fabs(q)), decay = exp(-2 * root), inverse = 0.5 / q
    sincos(root, &sine, &cosine)
    cdef double ratio = root / (1 - decay if q > 0 else sine)
    cdef double w_coth = ratio * (1 + decay if q > 0 else cosine)
    cdef double w_csch_squared = ratio * ratio * (4 * decay if q > 0 else 1)
    cdef double x = (w_coth - w_csch_squared) * inverse, y = (w_coth - 1) * inverse
    mean[0] = s * x + n * y
    variance[0] = (s * (x - 2 * w_csch_squared * y) + n * (2 * y - x)) * inverse


cdef void find_saddles(const Batch* batch, Parabolas* out) noexcept nogil:
    """Find the b at which each tilted mean is x, and a spacing that suits the integrand there.

    The tilted mean is near a power of b, so Newton's method runs on logarithms.
    """
    cdef double mean[BATCH]
    cdef double variance[BATCH]
    cdef double rate[BATCH]
    cdef double least[BATCH]
    cdef double settled[BATCH]
    cdef double b, miss, step, moved, sharpness, near = NEAR_SADDLE, width = LEAST_WIDTH
    cdef Distribution dist
    cdef Py_ssize_t i, _, done, size = batch.size
    for i in range(size):
        dist = batch.dist[i]
        out.s[i], out.n[i], rate[i] = dist.s, dist.n, tail_rate(dist.units)
        mean[i], variance[i] = cumulant(dist, 1), cumulant(dist, 2)
    for i in range(size):  # vectorised
        least[i], settled[i] = sqrt(width / batch.x[i]), 0
        out.b[i] = out.pole[i] = sqrt(rate[i])
    for _ in range(MOST_SADDLE_STEPS):
        for i in range(size):  # vectorised
            b = out.b[i]
            step = log(mean[i] / batch.x[i]) * mean[i] / (2 * b * b * variance[i])
            moved = b * exp(clamp(step, -0.5, 30))
            moved = moved if moved > least[i] else least[i]
            out.b[i] = b if settled[i] else moved
        for i in range(size):  # vectorised
            tilt(out.b[i], out.s[i], out.n[i], &mean[i], &variance[i])
        done = 0
        for i in range(size):  # vectorised
            miss = mean[i] - batch.x[i]
            miss = 0 if (out.b[i] <= least[i]) & (miss < 0) else miss
            settled[i] = 1.0 if miss * miss < near * variance[i] else 0.0
            done += miss * miss < near * variance[i]
        if done == size:
            break
    for i in range(size):  # vectorised
        # The sharpness is b over the Gaussian's width. A wide parabola must resolve that Gaussian,
        # and a narrow one the singularities inside it. The blend is fitted, to match DEPTH.
        b, miss = out.b[i], batch.x[i] - mean[i]
        sharpness = b * sqrt(4 * b * b * variance[i] + miss + fabs(miss))
        out.spacing[i] = b / sqrt(1.08 * sharpness * (sharpness + 4) + 13)


cdef struct Pass:
    # Each slot holds one lane's contour, and has GROUP places in each array of NODES.
    Py_ssize_t lane[SLOTS]
    double k[NODES]
    double coth_excess[NODES]
    double sinh_scale[NODES]
    double s[NODES]
    double n[NODES]
    double x[NODES]
    double b[NODES]
    double vertex[NODES]  # the parabola's p at t = 0
    double t[NODES]
    double log_size[NODES]  # of the last terms, without their weights
    double sums[DERIVATIVES + 1][NODES]


cdef inline void occupy(
    Pass* at, Py_ssize_t slot, const Batch* batch, const Parabolas* contours, Py_ssize_t lane,
    double laid,
) noexcept nogil:
    """Put a lane in a slot, after so many of its nodes have been `laid`."""
    cdef Distribution dist = batch.dist[lane]
    cdef double b = contours.b[lane], pole = contours.pole[lane], x = batch.x[lane]
    cdef double k = dist.units.k, coth_excess = dist.units.coth_excess
    cdef double sinh_scale = 1 / dist.units.sinh_factor, spacing = contours.spacing[lane]
    cdef Py_ssize_t i, j
    at.lane[slot] = lane
    for j in range(GROUP):
        i = slot * GROUP + j
        at.k[i], at.coth_excess[i], at.sinh_scale[i] = k, coth_excess, sinh_scale
        at.s[i], at.n[i], at.x[i], at.b[i] = dist.s, dist.n, x, b
        at.vertex[i] = (b - pole) * (b + pole)
        at.t[i] = (laid + (j + 0.5)) * spacing  # midpoints never meet the pole, nor w = 0


cdef inline void vacate(Pass* at, Py_ssize_t slot, Batch* batch) noexcept nogil:
    """Move a slot's sums into its lane's."""
    cdef Py_ssize_t m, j, lane = at.lane[slot]
    cdef double* sums
    for m in range(DERIVATIVES + 1):
        sums = &at.sums[m][slot * GROUP]
        batch.derivatives[m][lane] += (sums[0] + sums[2]) + (sums[1] + sums[3])
        for j in range(GROUP):
            sums[j] = 0


cdef void add_terms(Pass* at, Py_ssize_t size) noexcept nogil:
    """Add the trapezoid rule's terms at the nodes `t` to the integrals of F and its derivatives."""
    cdef Nodes nodes
    cdef double real[NODES]
    cdef double imag[NODES]
    cdef double complex p, term
    cdef double before, now
    cdef Py_ssize_t i, m
    for i in range(size):  # vectorised
        nodes.p_real[i], nodes.p_imag[i] = at.vertex[i] - at.t[i] * at.t[i], 2 * at.b[i] * at.t[i]
    log_transforms_each(at.k, at.coth_excess, at.sinh_scale, &nodes, size)
    for i in range(size):  # vectorised
        at.log_size[i] = (
            at.x[i] * nodes.p_real[i] + at.s[i] * nodes.x_real[i] + at.n[i] * nodes.y_real[i]
        )
        imag[i] = at.x[i] * nodes.p_imag[i] + at.s[i] * nodes.x_imag[i] + at.n[i] * nodes.y_imag[i]
    for i in range(size):  # vectorised
        term = cexp(pair(at.log_size[i], imag[i]))
        real[i], imag[i] = term.real, term.imag
    for i in range(size):  # vectorised
        # F's term is Re(term / p), and each derivative has another factor px. The real parts of
        # such powers obey a recurrence of two terms.
        p = pair(nodes.p_real[i], nodes.p_imag[i])
        term = pair(real[i], imag[i]) * pair(at.b[i], at.t[i])
        before, now = (term.real * p.real + term.imag * p.imag) / norm(p), term.real * at.x[i]
        p = times(at.x[i], p)
        at.sums[0][i] += before
        for m in range(1, DERIVATIVES + 1):
            at.sums[m][i] += now
            before, now = now, 2 * p.real * now - norm(p) * before


cdef void sum_rules(Batch* batch, const Parabolas* contours) noexcept nogil:
    """Sum each lane's rule until its terms are negligible. The next lane then takes its slot."""
    cdef Pass at
    cdef double laid[BATCH]
    cdef double peak[BATCH]  # the `log_size` of each lane's first term
    cdef const double* sizes
    cdef Py_ssize_t j, slot, lane, used = min(batch.size, <Py_ssize_t>SLOTS), waiting = used
    memset(at.sums, 0, sizeof(at.sums))
    fill(laid, 0, batch.size)
    for j in range(DERIVATIVES + 1):
        fill(batch.derivatives[j], 0, batch.size)
    for slot in range(used):
        occupy(&at, slot, batch, contours, slot, 0)
    while used:
        add_terms(&at, used * GROUP)
        for slot in range(used - 1, -1, -1):
            lane, sizes = at.lane[slot], &at.log_size[slot * GROUP]
            peak[lane] = peak[lane] if laid[lane] else sizes[0]
            laid[lane] += GROUP
            # The next term's size is extrapolated from the last two.
            if 2 * sizes[GROUP - 1] - sizes[GROUP - 2] > peak[lane] - DEPTH:
                if laid[lane] < MOST_NODES:
                    for j in range(GROUP):
                        at.t[slot * GROUP + j] += GROUP * contours.spacing[lane]
                    continue
            vacate(&at, slot, batch)
            if waiting < batch.size:
                occupy(&at, slot, batch, contours, waiting, 0)
                waiting += 1
                continue
            used -= 1
            if slot < used:  # the last slot's lane fills the gap
                vacate(&at, used, batch)
                occupy(&at, slot, batch, contours, at.lane[used], laid[at.lane[used]])


cdef void integrate(Batch* batch) noexcept nogil:
    """Fill in a batch's tails and derivatives. Its distributions are neither Levy nor near normal,
    and each x lies between `lowest` and `highest`."""
    cdef Parabolas contours
    cdef double distance, odds, share, integral, depth = DEPTH
    cdef Py_ssize_t i, m
    find_saddles(batch, &contours)
    sum_rules(batch, &contours)
    for m in range(DERIVATIVES + 1):
        for i in range(batch.size):  # vectorised
            batch.derivatives[m][i] *= contours.spacing[i] * (2 / M_PI)
    for i in range(batch.size):  # vectorised
        # The pole adds a share to each tail. From far away, it is all on one side.
        distance = 2 * M_PI * (contours.b[i] - contours.pole[i]) / contours.spacing[i]
        odds, integral = exp(-fabs(distance)), batch.derivatives[0][i]
        share = odds / (1 + odds)
        share = share if fabs(distance) < 2 * depth else 0
        batch.lower[i] = (share if distance > 0 else 1 - share) + integral
        batch.upper[i] = (1 - share if distance > 0 else share) - integral


cdef Tails tails(Distribution dist, double x) noexcept nogil:
    cdef Batch one
    cdef CornishFisher expansion
    cdef double z, density
    if x >= highest(dist):
        return Tails(1, 0, 0, 0)
    if x <= lowest(dist):
        return Tails(0, 1, 0, 0)
    if is_levy(shape(dist)):
        z = (dist.s + dist.n) / sqrt(2 * x)
        density = z * normal_pdf(z)
        return Tails(erfc(z * M_SQRT1_2), erf(z * M_SQRT1_2), density, density * (z * z - 1) / 2)
    if is_near_normal(shape(dist)):
        expansion = expansion_of(dist)
        z = expansion_score(expansion, x - cumulant(dist, 1))
        density = normal_pdf(z) * x / expansion.std_dev
        return Tails(normal_cdf(z), normal_cdf(-z), density, -density * z * x / expansion.std_dev)
    one.size, one.dist[0], one.x[0] = 1, dist, x
    integrate(&one)
    return tails_of(&one, 0)
