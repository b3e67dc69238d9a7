# Written by tools/fit_polynomials.py: change that, not this. Errors are relative.


cdef inline double exp_series(double x) noexcept nogil:
    """(e^x - 1 - x) / x^2, for x in [-0.347, 0.347], within 2e-16."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        2.7620188447078526e-07 + x * 2.506811817633093e-08)
    top = top * x4 + (
        0.0013888888917330164 + x * 0.00019841269784070894
        + x2 * (2.4801521098230117e-05 + x * 2.7557355906099402e-06))
    top = top * x4 + (
        0.5000000000000001 + x * 0.16666666666666644
        + x2 * (0.04166666666662393 + x * 0.008333333333356478))
    return top


cdef inline double log_series(double x) noexcept nogil:
    """2 (atanh r - r) / r^3 at x = r^2, for x in [0, 0.0295], within 5e-16."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        0.18182897403872533 + x * 0.15331450430652088
        + x2 * (0.14619759633891805))
    top = top * x4 + (
        0.666666666666667 + x * 0.3999999999989787
        + x2 * (0.28571428626698947 + x * 0.22222211019169832))
    return top


cdef inline double sin_series(double x) noexcept nogil:
    """(sin r - r) / r^3 at x = r^2, for x in [0, 2.468], within 2e-18."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        -2.5052107601778064e-08 + x * 1.6058976406713654e-10
        + x2 * (-7.643943552268937e-13 + x * 2.7311344127155695e-15))
    top = top * x4 + (
        -0.16666666666666666 + x * 0.008333333333333316
        + x2 * (-0.00019841269841254435 + x * 2.7557319219031893e-06))
    return top


cdef inline double cos_series(double x) noexcept nogil:
    """(cos r - 1) / r^2 at x = r^2, for x in [0, 2.468], within 1e-17."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        -2.75573177183497e-07 + x * 2.087662796304524e-09
        + x2 * (-1.1464604403304752e-11 + x * 4.626686982921994e-14))
    top = top * x4 + (
        -0.5 + x * 0.04166666666666631
        + x2 * (-0.0013888888888858957 + x * 2.4801587292021904e-05))
    return top


cdef inline double atan_series(double x) noexcept nogil:
    """(atan r - r) / r^3 at x = r^2, for x in [0, 0.1716], within 3e-15."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        -0.044846858575887216 + x * 0.0227678389502725)
    top = top * x4 + (
        -0.09090853031947752 + x * 0.07691063052127561
        + x2 * (-0.0664969083717309 + x * 0.05736771739147237))
    top = top * x4 + (
        -0.3333333333333325 + x * 0.19999999999900187
        + x2 * (-0.14285714266368815 + x * 0.11111109652587628))
    return top


cdef inline double scaled_tail(double x) noexcept nogil:
    """Phi(-x) e^(x^2 / 2), for x in [0, 38], within 3e-15."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        8.081724434043602e-06)
    top = top * x4 + (
        0.06873827598233379 + x * 0.01445808228049874
        + x2 * (0.0020668308121387946 + x * 0.0001850502921612456))
    top = top * x4 + (
        0.5000000000000016 + x * 0.7186724041484112
        + x2 * (0.5095267005255318 + x * 0.22692318004503684))
    cdef double bottom = (
        0.0004638522947155544 + x * 2.025787897328579e-05)
    bottom = bottom * x4 + (
        0.6041258193504181 + x * 0.17744154815372556
        + x2 * (0.0367048907265452 + x * 0.005201034419119967))
    bottom = bottom * x4 + (
        1.0 + x * 2.235229369100169
        + x2 * (2.302508404496566 + x * 1.439329103005533))
    return top / bottom


cdef inline double probit_slope(double x) noexcept nogil:
    """Phi^-1(u) / (u - 1/2) at x = -ln(4u(1 - u)), for x in [0, 36], within 2e-13."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        3.212988788607366e-07 + x * 1.4308920469425923e-08
        + x2 * (-4.3113797414885724e-12 - x * 7.557349481375422e-13))
    top = top * x4 + (
        0.008723529745761014 + x * 0.001026176882948316
        + x2 * (9.254281137714117e-05 + x * 6.298178709782026e-06))
    top = top * x4 + (
        2.50662827463038 + x * 0.9710051952272994
        + x2 * (0.2842117289888426 + x * 0.05736777079326108))
    cdef double bottom = (
        3.118561458391602e-08 + x * 4.0729485329479277e-10
        + x2 * (-3.347510476310925e-12 - x * 7.241319306904532e-15))
    bottom = bottom * x4 + (
        0.0014479247057109577 + x * 9.260242644672786e-05
        + x2 * (1.1063573082150405e-05 + x * 4.276407767409806e-07))
    bottom = bottom * x4 + (
        1.0 + x * 0.12557563904764568
        + x2 * (0.06747641314004199 + x * 0.006219518183304))
    return top / bottom


cdef inline double stirling_series(double x) noexcept nogil:
    """k (ln k! - ln(sqrt(2 pi k) (k/e)^k)) at x = 1/k^2, for x in [0, 1], within 8e-13."""
    cdef double x2 = x * x, x4 = x2 * x2
    cdef double top = (
        0.1481721180071549 + x * 0.003715877253605528)
    top = top * x4 + (
        0.08333333333327038 + x * 0.6022752933580924
        + x2 * (1.2238823399554093 + x * 0.808062786744112))
    cdef double bottom = (
        2.0155061428861445 + x * 0.0710675259110325)
    bottom = bottom * x4 + (
        1.0 + x * 7.260636853192175
        + x2 * (14.919085539305478 + x * 10.132048702125022))
    return top / bottom
