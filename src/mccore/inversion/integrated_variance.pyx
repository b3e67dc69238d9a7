"""The distribution of the integrated variance, for Python."""

import functools

import numpy as np

from mccore import _checks

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from mccore.buffers cimport address, doubles
from mccore.inversion.bridge cimport Bridge, bridge_cf, set_bridge
from mccore.inversion.fourier cimport Series, series_cdf, series_quantile, set_series
from mccore.inversion.step cimport Step, set_steps
from mccore.special.elementary cimport clamp


@cython.final
cdef class IntegratedVariance:
    """IntegratedVariance(*, kappa, theta, sigma, dt, v_start, v_end)\n--\n\n\
    The distribution of the integral I of V over a step, given V at both ends.

    V follows Heston's dV = kappa (theta - V) dt + sigma sqrt(V) dW. Broadie and Kaya (2006) sample
    this distribution in their section 3.2. Its methods take numbers or arrays.

    Parameters
    ----------
    kappa, theta : float
        The speed of reversion, per year, and the long-run variance. Either may be 0.
    sigma : float
        The volatility of the variance, above 0.
    dt : float
        The step, in years, above 0.
    v_start, v_end : float
        The variance at each end. Either may be 0.

    Examples
    --------
    >>> import mccore
    >>> integral = mccore.IntegratedVariance(
    ...     kappa=6.21, theta=0.019, sigma=0.61, dt=1, v_start=0.010201, v_end=0.02)
    >>> print(f"{integral.cdf(integral.ppf(0.25)):.7f}")
    0.2500000
    """

    cdef dict arguments
    cdef Step step
    cdef Bridge bridge
    cdef Series series

    def __cinit__(self, *, kappa, theta, sigma, dt, v_start, v_end):
        largest = _checks.LARGEST_PARAMETER
        given = self.arguments = {
            "kappa": _checks.real("kappa", kappa, 0, largest),
            "theta": _checks.real("theta", theta, 0, largest),
            "sigma": _checks.positive("sigma", sigma, largest),
            "dt": _checks.positive("dt", dt, _checks.LONGEST_TIME),
            "v_start": _checks.real("v_start", v_start, 0, largest),
            "v_end": _checks.real("v_end", v_end, 0, largest),
        }
        cdef double length = given["dt"]
        set_steps(&self.step, given["kappa"], given["theta"], given["sigma"], &length, 1)
        set_bridge(&self.bridge, &self.step, given["v_start"], given["v_end"])
        set_series(&self.series, &self.bridge)

    def __reduce__(self):
        return functools.partial(IntegratedVariance, **self.arguments), ()

    def __repr__(self):
        fields = ", ".join([f"{name}={value!r}" for name, value in self.arguments.items()])
        return f"IntegratedVariance({fields})"

    def _without_branch_tracking(self):
        """The wrong distribution that the Bessel function's principal branch gives, for a test."""
        cdef IntegratedVariance wrong = IntegratedVariance(**self.arguments)
        wrong.bridge.tracks_branch = False
        set_series(&wrong.series, &wrong.bridge)
        return wrong

    def mean(self):
        """Return the mean."""
        return self.step.scale * self.bridge.cumulants[0]

    def var(self):
        """Return the variance."""
        return self.step.scale * (self.step.scale * self.bridge.cumulants[1])

    def cf(self, a):
        """Return the characteristic function E exp(ia I).

        Parameters
        ----------
        a : float or array_like
            The real, finite argument.
        """
        result = _checks.array("a", a).astype(complex)
        cdef double complex* value = <double complex*>address(result, "complex128", result.size)
        cdef Py_ssize_t i
        for i in range(result.size):
            with nogil:
                value[i] = bridge_cf(
                    &self.bridge, clamp(value[i].real * self.step.scale, -1e300, 1e300)
                )
            PyErr_CheckSignals()
        return result[()]

    def cdf(self, x):
        """Return P(I <= x), within 1e-7.

        Parameters
        ----------
        x : float or array_like
            The integrated variance, which may be infinite.
        """
        result = _checks.array("x", x, infinite=True)
        cdef double* value = doubles(result, result.size)
        cdef Py_ssize_t i
        for i in range(result.size):
            with nogil:
                value[i] = series_cdf(&self.series, value[i] / self.step.scale)
            PyErr_CheckSignals()
        return result[()]

    def ppf(self, u):
        """Return the x at which the CDF is `u`: 0 at u = 0, and infinite at u = 1.

        Parameters
        ----------
        u : float or array_like
            The probability, from 0 to 1.
        """
        from scipy.special import ndtri  # here, so that importing mccore stays quick

        u = _checks.array("u", u, 0, 1)
        result = np.array(np.clip(ndtri(u), -37, 37), order="C")  # as for `log_quantiles`
        cdef double* value = doubles(result, result.size)
        cdef double excess = 0
        cdef Py_ssize_t i
        for i in range(result.size):
            with nogil:
                value[i] = self.step.scale * series_quantile(&self.series, value[i], &excess)
            PyErr_CheckSignals()
        result[u == 0] = 0
        result[u == 1] = np.inf if self.mean() > 0 else 0
        return result[()]
