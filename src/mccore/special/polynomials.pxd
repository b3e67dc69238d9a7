# Written by tools/fit_polynomials.py: change that, not this. Errors are relative.


cdef inline double exp_series(double x) noexcept nogil:
    """(e^x - 1 - x) / x^2, for x in [-0.347, 0.347], within 2e-16."""
    cdef double x2 = x * x, even, odd
    even = 2.7620188447078526e-07
    even = even * x2 + 2.4801521098230117e-05
    even = even * x2 + 0.0013888888917330164
    even = even * x2 + 0.04166666666662393
    even = even * x2 + 0.5000000000000001
    odd = 2.506811817633093e-08
    odd = odd * x2 + 2.7557355906099402e-06
    odd = odd * x2 + 0.00019841269784070894
    odd = odd * x2 + 0.008333333333356478
    odd = odd * x2 + 0.16666666666666644
    cdef double top = even + x * odd
    return top


cdef inline double log_series(double x) noexcept nogil:
    """2 (atanh r - r) / r^3 at x = r^2, for x in [0, 0.0295], within 5e-16."""
    cdef double x2 = x * x, even, odd
    even = 0.14619759633891805
    even = even * x2 + 0.18182897403872533
    even = even * x2 + 0.28571428626698947
    even = even * x2 + 0.666666666666667
    odd = 0.15331450430652088
    odd = odd * x2 + 0.22222211019169832
    odd = odd * x2 + 0.3999999999989787
    cdef double top = even + x * odd
    return top


cdef inline float rough_gap_series(float x) noexcept nogil:
    """(x - ln(1 + x)) / x^2, for x in [-0.293, 0.415], within 1e-05."""
    cdef float x2 = x * x, even, odd
    even = <float>0.184344879
    even = even * x2 + <float>0.249369821
    even = even * x2 + <float>0.500003688
    odd = <float>-0.121185363
    odd = odd * x2 + <float>-0.203658256
    odd = odd * x2 + <float>-0.33324415
    cdef float top = even + x * odd
    return top


cdef inline double sin_series(double x) noexcept nogil:
    """(sin r - r) / r^3 at x = r^2, for x in [0, 2.468], within 2e-18."""
    cdef double x2 = x * x, even, odd
    even = -7.643943552268937e-13
    even = even * x2 - 2.5052107601778064e-08
    even = even * x2 - 0.00019841269841254435
    even = even * x2 - 0.16666666666666666
    odd = 2.7311344127155695e-15
    odd = odd * x2 + 1.6058976406713654e-10
    odd = odd * x2 + 2.7557319219031893e-06
    odd = odd * x2 + 0.008333333333333316
    cdef double top = even + x * odd
    return top


cdef inline double cos_series(double x) noexcept nogil:
    """(cos r - 1) / r^2 at x = r^2, for x in [0, 2.468], within 1e-17."""
    cdef double x2 = x * x, even, odd
    even = -1.1464604403304752e-11
    even = even * x2 - 2.75573177183497e-07
    even = even * x2 - 0.0013888888888858957
    even = even * x2 - 0.5
    odd = 4.626686982921994e-14
    odd = odd * x2 + 2.087662796304524e-09
    odd = odd * x2 + 2.4801587292021904e-05
    odd = odd * x2 + 0.04166666666666631
    cdef double top = even + x * odd
    return top


cdef inline double atan_series(double x) noexcept nogil:
    """(atan r - r) / r^3 at x = r^2, for x in [0, 0.1716], within 3e-15."""
    cdef double x2 = x * x, even, odd
    even = -0.044846858575887216
    even = even * x2 - 0.0664969083717309
    even = even * x2 - 0.09090853031947752
    even = even * x2 - 0.14285714266368815
    even = even * x2 - 0.3333333333333325
    odd = 0.0227678389502725
    odd = odd * x2 + 0.05736771739147237
    odd = odd * x2 + 0.07691063052127561
    odd = odd * x2 + 0.11111109652587628
    odd = odd * x2 + 0.19999999999900187
    cdef double top = even + x * odd
    return top


cdef inline double scaled_tail(double x) noexcept nogil:
    """Phi(-x) e^(x^2 / 2), for x in [0, 38], within 3e-15."""
    cdef double x2 = x * x, even, odd
    even = 8.081724434043602e-06
    even = even * x2 + 0.0020668308121387946
    even = even * x2 + 0.06873827598233379
    even = even * x2 + 0.5095267005255318
    even = even * x2 + 0.5000000000000016
    odd = 0.0001850502921612456
    odd = odd * x2 + 0.01445808228049874
    odd = odd * x2 + 0.22692318004503684
    odd = odd * x2 + 0.7186724041484112
    cdef double top = even + x * odd
    even = 0.0004638522947155544
    even = even * x2 + 0.0367048907265452
    even = even * x2 + 0.6041258193504181
    even = even * x2 + 2.302508404496566
    even = even * x2 + 1.0
    odd = 2.025787897328579e-05
    odd = odd * x2 + 0.005201034419119967
    odd = odd * x2 + 0.17744154815372556
    odd = odd * x2 + 1.439329103005533
    odd = odd * x2 + 2.235229369100169
    cdef double bottom = even + x * odd
    return top / bottom


cdef inline double probit_slope(double x) noexcept nogil:
    """Phi^-1(u) / (u - 1/2) at x = -ln(4u(1 - u)), for x in [0, 36], within 2e-13."""
    cdef double x2 = x * x, even, odd
    even = -4.3113797414885724e-12
    even = even * x2 + 3.212988788607366e-07
    even = even * x2 + 9.254281137714117e-05
    even = even * x2 + 0.008723529745761014
    even = even * x2 + 0.2842117289888426
    even = even * x2 + 2.50662827463038
    odd = -7.557349481375422e-13
    odd = odd * x2 + 1.4308920469425923e-08
    odd = odd * x2 + 6.298178709782026e-06
    odd = odd * x2 + 0.001026176882948316
    odd = odd * x2 + 0.05736777079326108
    odd = odd * x2 + 0.9710051952272994
    cdef double top = even + x * odd
    even = -3.347510476310925e-12
    even = even * x2 + 3.118561458391602e-08
    even = even * x2 + 1.1063573082150405e-05
    even = even * x2 + 0.0014479247057109577
    even = even * x2 + 0.06747641314004199
    even = even * x2 + 1.0
    odd = -7.241319306904532e-15
    odd = odd * x2 + 4.0729485329479277e-10
    odd = odd * x2 + 4.276407767409806e-07
    odd = odd * x2 + 9.260242644672786e-05
    odd = odd * x2 + 0.006219518183304
    odd = odd * x2 + 0.12557563904764568
    cdef double bottom = even + x * odd
    return top / bottom


cdef inline double central_probit_slope(double x) noexcept nogil:
    """Phi^-1(u) / (u - 1/2) at x = sqrt(u(1 - u)), for x in [0.0078125, 0.5], within 2e-13."""
    cdef double x2 = x * x, even, odd
    even = 127589362873.84062
    even = even * x2 + 43880300589010.19
    even = even * x2 + 9907566233953.504
    even = even * x2 + 53585268832.13306
    even = even * x2 + 8545776.628753154
    even = even * x2 + 11.159733527383088
    odd = 13457955115345.828
    odd = odd * x2 + 35449339450881.57
    odd = odd * x2 + 1117129392856.0183
    odd = odd * x2 + 1082401538.0590107
    odd = odd * x2 + 21934.178533918788
    cdef double top = even + x * odd
    even = 4457136640206.797
    even = even * x2 + 23952833373825.02
    even = even * x2 + 2255174459633.2163
    even = even * x2 + 8325084374.260716
    even = even * x2 + 1025894.9385719202
    even = even * x2 + 1.0
    odd = 20023021606965.96
    odd = odd * x2 + 11173247328783.818
    odd = odd * x2 + 204402853723.63504
    odd = odd * x2 + 146919872.02735084
    odd = odd * x2 + 2320.355711144015
    cdef double bottom = even + x * odd
    return top / bottom


cdef inline double stirling_series(double x) noexcept nogil:
    """k (ln k! - ln(sqrt(2 pi k) (k/e)^k)) at x = 1/k^2, for x in [0, 1], within 8e-13."""
    cdef double x2 = x * x, even, odd
    even = 0.1481721180071549
    even = even * x2 + 1.2238823399554093
    even = even * x2 + 0.08333333333327038
    odd = 0.003715877253605528
    odd = odd * x2 + 0.808062786744112
    odd = odd * x2 + 0.6022752933580924
    cdef double top = even + x * odd
    even = 2.0155061428861445
    even = even * x2 + 14.919085539305478
    even = even * x2 + 1.0
    odd = 0.0710675259110325
    odd = odd * x2 + 10.132048702125022
    odd = odd * x2 + 7.260636853192175
    cdef double bottom = even + x * odd
    return top / bottom
