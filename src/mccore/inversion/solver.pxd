# Root finding as in Broadie and Kaya, section 3.2: Newton's method of second order, and bisection
# where that leaves the bracket or stalls.

from libc.math cimport INFINITY, fabs, sqrt


cdef struct Evaluation:
    # An increasing function and two derivatives. An infinite value gives only a direction.
    double value
    double slope
    double curvature


ctypedef Evaluation (*Function)(void* context, double x) noexcept nogil


cdef inline double solve(
    Function function, void* context, double guess, double low, double high, double tolerance
) noexcept nogil:
    """The root in [low, high]. One more step follows the first |value| within the tolerance."""
    cdef double x = guess if low < guess < high else 0.5 * (low + high)
    cdef double step, root, last_step = INFINITY, step_before = INFINITY
    cdef Evaluation f
    cdef double resolution = 1e-14  # a relative width at which the bracket is mostly rounding
    cdef int _, most_steps = 200  # a backstop, which leaves room for bisection
    for _ in range(most_steps):
        f = function(context, x)
        if f.value > 0:
            high = x
        else:
            low = x
        # The paper's (f'/f'') (1 - sqrt(1 - 2 f f''/f'^2)), with no cancellation as f'' -> 0.
        step = f.value / f.slope
        root = 1 - 2 * step * f.curvature / f.slope
        if root > 0:
            step *= 2 / (1 + sqrt(root))
        if fabs(f.value) <= tolerance:
            return x - step if low <= x - step <= high else x
        if not (low < x - step < high and fabs(step) < 0.5 * fabs(step_before)):
            step = x - 0.5 * (low + high)
        step_before, last_step = last_step, step
        x -= step
        if high - low <= resolution * fabs(x):
            break
    return x
