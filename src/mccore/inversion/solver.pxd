# Root finding as in Broadie and Kaya, section 3.2: Newton's method of second order, and bisection
# where that leaves the bracket or stalls.

from libc.math cimport INFINITY, fabs, sqrt

cdef enum:
    MOST_STEPS = 200  # a backstop, which leaves room for bisection


cdef struct Evaluation:
    # An increasing function and two derivatives. An infinite value gives only a direction.
    double value
    double slope
    double curvature


ctypedef Evaluation (*Function)(void* context, double x) noexcept nogil


cdef struct Bracket:
    double low
    double high
    double x  # the next point to try, and in the end the root
    double last_step
    double step_before


cdef inline Bracket open_bracket(double guess, double low, double high) noexcept nogil:
    cdef double x = guess if low < guess < high else 0.5 * (low + high)
    return Bracket(low, high, x, INFINITY, INFINITY)


cdef inline bint narrow(Bracket* at, Evaluation f, double tolerance) noexcept nogil:
    """Take one step, given the function at `at.x`. Return whether it was the last."""
    cdef double resolution = 1e-14  # a relative width at which the bracket is mostly rounding
    if f.value > 0:
        at.high = at.x
    else:
        at.low = at.x
    # The paper's (f'/f'') (1 - sqrt(1 - 2 f f''/f'^2)), with no cancellation as f'' -> 0.
    cdef double step = f.value / f.slope, root = 1 - 2 * step * f.curvature / f.slope
    if root > 0:
        step *= 2 / (1 + sqrt(root))
    if fabs(f.value) <= tolerance:
        at.x -= step if at.low <= at.x - step <= at.high else 0
        return True
    if not (at.low < at.x - step < at.high and fabs(step) < 0.5 * fabs(at.step_before)):
        step = at.x - 0.5 * (at.low + at.high)
    at.step_before, at.last_step = at.last_step, step
    at.x -= step
    return at.high - at.low <= resolution * fabs(at.x)


cdef inline double solve(
    Function function, void* context, double guess, double low, double high, double tolerance
) noexcept nogil:
    """The root in [low, high]. One more step follows the first |value| within the tolerance."""
    cdef Bracket bracket = open_bracket(guess, low, high)
    cdef int _
    for _ in range(MOST_STEPS):
        if narrow(&bracket, function(context, bracket.x), tolerance):
            break
    return bracket.x
