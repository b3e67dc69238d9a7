"""The public Cython API: arrays of any length in, checked, and a tile at a time to the kernels."""

import functools

from mccore import _checks
from mccore.random.bit_generator import MT19937
from mccore.steppers.heston import Tabulated

cimport cython
from libc.string cimport memcpy

from mccore.random.source cimport Layout, Source, make_plain
from mccore.random.stream cimport (
    Fill, Stream, chisquares, counts, gammas, largest_count, largest_parameter, normals, uniforms,
    words,
)
from mccore.random.twister cimport WORDS, Twister, seed_with_key, seed_with_word
from mccore.steppers.stepper cimport INTEGRATED_VARIANCE, PRICE, VARIANCE, Stepper
from mccore.tile cimport TILE, Tile, fill

# Far beyond any variance that the largest parameters can reach, and far short of overflow.
cdef double LARGEST_VARIANCE = 1e50


cdef void seed_stream(stream_t* stream, uint64_t seed) noexcept nogil:
    cdef uint32_t key[2]
    key[0], key[1] = <uint32_t>seed, <uint32_t>(seed >> 32)
    if key[1]:
        seed_with_key(<Twister*>stream, key, 2)
    else:
        seed_with_word(<Twister*>stream, key[0])


cdef void seed_substream(stream_t* stream, uint64_t seed, uint64_t number) noexcept nogil:
    """Seed the stream as Stream(seed + (number << 64) + (1 << 128))."""
    cdef uint32_t key[5]
    key[0], key[1] = <uint32_t>seed, <uint32_t>(seed >> 32)
    key[2], key[3], key[4] = <uint32_t>number, <uint32_t>(number >> 32), 1
    seed_with_key(<Twister*>stream, key, 5)


cdef stream_t* stream_of(object owner) except NULL:
    if isinstance(owner, MT19937):
        owner = owner._stream
    if not isinstance(owner, Stream):
        raise TypeError(f"owner must be an mccore.Stream or an mccore.MT19937, got {owner!r}")
    return <stream_t*>&(<Stream>owner).twister


cdef int check_stream(const stream_t* stream, Py_ssize_t n) except -1 nogil:
    """A twister of zeros gives only zeros, on which a rejection sampler would never return."""
    cdef Py_ssize_t i = 1
    if n < 0:
        with gil:
            _checks.whole("n", n, 0)
    if stream != NULL and 0 <= stream._used <= WORDS:
        while i < WORDS and not stream._state[i]:
            i += 1
        if i < WORDS or stream._state[0] >> 31:
            return 0
    raise ValueError("stream must have been seeded, by seed_stream or seed_substream")


cdef int check_array(str name, const void* array, Py_ssize_t n) except -1 nogil:
    if n and array == NULL:
        with gil:
            raise ValueError(f"{name} must point to {n} values, got NULL")
    return 0


cdef int check_range(str name, const double* values, Py_ssize_t n, double most) except -1 nogil:
    cdef Py_ssize_t i, good = 0
    check_array(name, values, n)
    for i in range(n):  # vectorised
        good += (values[i] >= 0) & (values[i] <= most)
    if good < n:
        with gil:
            for i in range(n):
                if not 0 <= values[i] <= most:
                    _checks.real(f"{name}[{i}]" if n > 1 else name, values[i], 0, most)
    return 0


cdef int draw(
    Fill sampler, stream_t* stream, const double* parameter, double df, void* out, size_t width,
    Py_ssize_t n,
) except -1 nogil:
    cdef Py_ssize_t done = 0, size
    check_stream(stream, n)
    check_array("out", out, n)
    while done < n:
        size = min(<Py_ssize_t>TILE, n - done)
        sampler(<Twister*>stream, parameter, df, <char*>out + done * width, size)
        done += size
        if parameter != NULL:
            parameter += size
    return 0


cdef int raw(stream_t* stream, uint32_t* out, Py_ssize_t n) except -1 nogil:
    return draw(words, stream, NULL, 0, out, sizeof(uint32_t), n)


cdef int uniform(stream_t* stream, double* out, Py_ssize_t n) except -1 nogil:
    return draw(uniforms, stream, NULL, 0, out, sizeof(double), n)


cdef int normal(stream_t* stream, double* out, Py_ssize_t n) except -1 nogil:
    return draw(normals, stream, NULL, 0, out, sizeof(double), n)


cdef int gamma(stream_t* stream, const double* shape, double* out, Py_ssize_t n) except -1 nogil:
    check_range("shape", shape, n, largest_parameter())
    return draw(gammas, stream, shape, 0, out, sizeof(double), n)


cdef int poisson(stream_t* stream, const double* mean, int64_t* out, Py_ssize_t n) except -1 nogil:
    check_range("mean", mean, n, largest_count())
    return draw(counts, stream, mean, 0, out, sizeof(int64_t), n)


cdef int noncentral_chisquare(
    stream_t* stream, double df, const double* nc, double* out, Py_ssize_t n
) except -1 nogil:
    check_range("df", &df, 1, largest_parameter())
    check_range("nc", nc, n, largest_parameter())
    return draw(chisquares, stream, nc, df, out, sizeof(double), n)


@cython.final
cdef class HestonStep:
    """HestonStep(*, kappa, theta, sigma, rho, dt, drift=0)\n--\n\n\
    The tables for exact steps of one length under Heston's model, from any variance.

    It never changes, so threads may share it. `advance`, in Cython, takes the steps.

    Parameters
    ----------
    kappa, theta, sigma : float
        The parameters of dV = kappa (theta - V) dt + sigma sqrt(V) dW'. Each may be 0.
    rho : float
        The correlation of W' with the price's W, from -1 to 1.
    dt : float
        The step, in years, above 0.
    drift : float, default 0
        The drift in dS/S = drift dt + sqrt(V) dW: the interest rate less the dividend yield.
    """

    def __cinit__(self, *, kappa, theta, sigma, rho, dt, drift=0):
        largest = _checks.LARGEST_PARAMETER
        given = self._arguments = {
            "kappa": _checks.real("kappa", kappa, 0, largest),
            "theta": _checks.real("theta", theta, 0, largest),
            "sigma": _checks.real("sigma", sigma, 0, largest),
            "rho": _checks.real("rho", rho, -1, 1),
            "dt": _checks.positive("dt", dt, _checks.LONGEST_TIME),
            "drift": _checks.real("drift", drift, -largest, largest),
        }
        process = 0, given["kappa"], given["theta"], given["sigma"], given["rho"]
        self._stepper = Tabulated(process, [given["dt"]], [given["drift"] * given["dt"]], None)

    def __reduce__(self):
        return functools.partial(HestonStep, **self._arguments), ()


cdef int advance(
    HestonStep step, stream_t* stream, double* log_spot, double* variance,
    double* integrated_variance, Py_ssize_t n,
) except -1 nogil:
    cdef double state[(INTEGRATED_VARIANCE + 1) * TILE]
    cdef double* log_return = &state[PRICE * TILE]
    cdef double* integral = &state[INTEGRATED_VARIANCE * TILE]
    cdef Tile tile
    cdef Layout plain
    cdef Source source
    cdef Py_ssize_t i, done = 0
    if step is None:
        raise TypeError("step must be a HestonStep, got None")
    check_stream(stream, n)
    check_array("log_spot", log_spot, n)
    check_range("variance", variance, n, LARGEST_VARIANCE)
    make_plain(&source, &plain, <Twister*>stream)
    tile.state, tile.conditional, tile.tape = state, False, NULL
    while done < n:
        tile.size = min(<Py_ssize_t>TILE, n - done)
        fill(log_return, 0, tile.size)
        fill(integral, 0, tile.size)
        memcpy(&state[VARIANCE * TILE], variance + done, tile.size * sizeof(double))
        (<Stepper>step._stepper).advance(&tile, 0, &source)
        memcpy(variance + done, &state[VARIANCE * TILE], tile.size * sizeof(double))
        for i in range(tile.size):  # vectorised
            log_spot[done + i] += log_return[i]
        for i in range(tile.size if integrated_variance != NULL else 0):  # vectorised
            integrated_variance[done + i] += integral[i]
        done += tile.size
    return 0
