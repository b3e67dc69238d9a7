"""The Kalman filter for two factors, of which the first reverts and the second is a random walk."""

import numpy as np

from libc.math cimport M_PI, log

from mccore.buffers cimport doubles


cdef struct Transition:
    # From one date to the next: the first factor's decay, and the covariances of the two shocks.
    double decay
    double first
    double both
    double second


def filter_series(series, loadings, noises, transitions, double prior):
    """Filter several `series`, each dates x measurements, on one pass.

    A measurement is its entry of `loadings` times the first factor, plus the second, plus a noise
    whose variance is its entry of `noises`. One that is NaN in the first series is left out of all.
    The factors start with means of 0 and variances of `prior`, and `transitions` has the fields of
    `Transition` for each later date.

    The filter is linear, so a combination of the series has that combination of the results. They
    are each measurement's innovation over its standard deviation, and the two factors on the last
    date. Last comes the sum of ln(2 pi variance). The first date is left out of that sum, and its
    innovations are given as 0, so that a likelihood is conditional on it.
    """
    cdef Py_ssize_t count, dates, width, date, column, k, at
    count, dates, width = series.shape
    innovations, factors = np.zeros((count, dates, width)), np.zeros((count, 2))
    cdef const double* y = doubles(series, series.size)
    cdef const double* loading = doubles(loadings, width)
    cdef const double* noise = doubles(noises, width)
    cdef const Transition* move = <Transition*>doubles(transitions, 4 * (dates - 1))
    cdef double* out = doubles(innovations, series.size)
    cdef double* x = doubles(factors, 2 * count)
    cdef double first = prior, both = 0, second = prior  # the factors' covariances
    cdef double with_first, with_second, variance, error, total = 0
    with nogil:
        for date in range(dates):
            if date:
                first = move.decay * move.decay * first + move.first
                both, second = move.decay * both + move.both, second + move.second
                for k in range(count):
                    x[2 * k] *= move.decay
                move += 1
            for column in range(width):  # the noises are independent, so each updates on its own
                at = date * width + column
                if y[at] != y[at]:
                    continue
                with_first = loading[column] * first + both
                with_second = loading[column] * both + second
                variance = max(loading[column] * with_first + with_second, 0.0) + noise[column]
                for k in range(count):
                    error = y[k * dates * width + at] - loading[column] * x[2 * k] - x[2 * k + 1]
                    x[2 * k] += with_first / variance * error
                    x[2 * k + 1] += with_second / variance * error
                    out[k * dates * width + at] = error * variance ** -0.5 if date else 0
                first -= with_first * with_first / variance
                both -= with_first * with_second / variance
                second -= with_second * with_second / variance
                total += log(2 * M_PI * variance) if date else 0
    return innovations, factors, total
