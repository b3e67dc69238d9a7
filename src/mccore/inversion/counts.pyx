"""The distribution of the Poisson count behind a variance step, given both ends of the step."""

from libc.math cimport floor, hypot, sqrt

cdef double LISTED_BELOW = 1e4  # the mode, above which summing the masses would take too long
cdef double NEGLIGIBLE = 1e-19  # a mass, against the mode's


cdef inline void add_mass(double* moments, double mass, double offset) noexcept nogil:
    cdef int m
    for m in range(ORDERS + 1):
        moments[m] += mass
        mass *= offset


cdef void by_summing(Counts* counts, double root) noexcept nogil:
    cdef double m[ORDERS + 1]  # moments about the mode
    cdef double mode = floor(root), j = mode, mass = 1
    cdef int i
    for i in range(ORDERS + 1):
        m[i] = i == 0
    while mass > NEGLIGIBLE:
        mass *= mass_ratio(counts, j)
        j += 1
        add_mass(m, mass, j - mode)
    counts.last = j if mass > 0 else j - 1
    j, mass = mode, 1
    while j > 0 and mass > NEGLIGIBLE:
        j -= 1
        mass /= mass_ratio(counts, j)
        add_mass(m, mass, j - mode)
    counts.first, counts.first_mass = j, mass / m[0]

    cdef double* c = counts.cumulants
    for i in range(1, ORDERS + 1):
        m[i] /= m[0]
    c[1] = m[2] - m[1] * m[1]
    c[2] = m[3] - m[1] * m[2] - 2 * c[1] * m[1]
    c[3] = m[4] - m[1] * m[3] - 3 * c[1] * m[2] - 3 * c[2] * m[1]
    c[4] = m[5] - m[1] * m[4] - 4 * c[1] * m[3] - 6 * c[2] * m[2] - 4 * c[3] * m[1]
    c[0] = mode + m[1]
    counts.lag = (mode - root) + m[1]


cdef void by_expansion(Counts* counts, double root, double radius) noexcept nogil:
    """Differentiate Debye's expansion of ln I in ln q, where R' = Ry/2 and y' = y(1 - y)."""
    cdef double y = 4 * (counts.q / radius) / radius
    cdef double* c = counts.cumulants
    counts.lag = -y / 4 + y * (4 - 5 * y) / (16 * radius)
    c[0] = root + counts.lag
    c[1] = radius * y / 4 - y * (1 - y) / 4 + y * (8 - y * (32 - 25 * y)) / (32 * radius)
    c[2] = radius * y * (2 - y) / 8 - y * (1 - y) * (1 - 2 * y) / 4
    c[3] = radius * y * (4 - y * (6 - 3 * y)) / 16
    c[4] = radius * y * (8 - y * (28 - y * (36 - 15 * y))) / 32


cdef void set_counts(Counts* counts, double q, double b) noexcept nogil:
    """For q >= 0 and b > 0."""
    cdef double order = b - 1, radius = hypot(order, 2 * sqrt(q))
    cdef double root = 2 * q / (radius + order) if order > 0 else (radius - order) / 2
    counts.q, counts.b, counts.listed = q, b, root < LISTED_BELOW
    if not counts.listed:
        by_expansion(counts, root, radius)
    elif q < b:  # rounding must not lift the mode from 0, when b is tiny
        by_summing(counts, 0)
        counts.lag -= root
    else:
        by_summing(counts, root)
