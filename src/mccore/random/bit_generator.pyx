"""The twister, for NumPy's own samplers."""

from collections.abc import Mapping

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from mccore import _checks

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint32_t, uint64_t

from mccore.random.stream cimport Stream
from mccore.random.twister cimport WORDS, Twister, refill, temper


# NumPy's bitgen_t, which is its stable interface. Declared here, it spares the build NumPy's
# headers, and so ties a wheel to no version of NumPy.
cdef struct Interface:
    Twister* state
    uint64_t (*next_uint64)(Twister*) noexcept nogil
    uint32_t (*next_uint32)(Twister*) noexcept nogil
    double (*next_double)(Twister*) noexcept nogil
    uint64_t (*next_raw)(Twister*) noexcept nogil


cdef inline uint32_t next_uint32(Twister* twister) noexcept nogil:
    if twister.used >= WORDS:
        refill(twister)
    twister.used += 1
    return temper(twister.state[twister.used - 1])


cdef uint64_t next_uint64(Twister* twister) noexcept nogil:
    cdef uint64_t high = next_uint32(twister)
    return high << 32 | next_uint32(twister)


cdef double next_double(Twister* twister) noexcept nogil:
    """Matsumoto and Nishimura's 53 bits, from 0 to just under 1."""
    cdef double high = next_uint32(twister) >> 5
    return (high * 2.0 ** 26 + (next_uint32(twister) >> 6)) * 2.0 ** -53


cdef uint64_t next_raw(Twister* twister) noexcept nogil:
    return next_uint32(twister)


cdef dict seeded_state(object sequence):
    try:
        return np.random.MT19937(sequence).state
    except (NotImplementedError, IndexError, OverflowError, TypeError) as error:
        raise ValueError(
            f"seed must be a sequence whose generate_state gives {WORDS} words of 32 bits, got "
            f"{sequence!r:.80}: {error}"
        ) from error


class MT19937(np.random.BitGenerator):
    """The Mersenne Twister of `Stream`, as a NumPy BitGenerator.

    `numpy.random.Generator`, SciPy and Numba can draw from it. It pickles, copies and spawns. Its
    `state` has the form of `numpy.random.MT19937`'s, and from one state the two give one sequence.

    Parameters
    ----------
    seed : int, list of ints or numpy.random.bit_generator.ISeedSequence, optional
        A whole number from 0 gives the words of ``Stream(seed)``. A list, or any seed sequence,
        such as the SeedSequence that `spawn` gives each child, gives the words of
        `numpy.random.MT19937`. With none, the operating system supplies one.

    Raises
    ------
    ValueError
        If a seed sequence cannot generate a state.
    TypeError
        From `spawn`, if the seed sequence is not one that spawns.

    Examples
    --------
    >>> import mccore, numpy as np
    >>> rng = np.random.Generator(mccore.MT19937(5489))
    >>> print(f"{rng.random():.4f}", len(rng.spawn(3)))
    0.8147 3
    """

    __module__ = "mccore"  # which is where its pickles then look for it

    def __init__(self, seed=None):
        if isinstance(seed, (list, tuple)) or (isinstance(seed, np.ndarray) and seed.ndim):
            seed = np.random.SeedSequence([_checks.whole("seed", each, 0) for each in seed])
        is_number = not (seed is None or isinstance(seed, ISeedSequence))
        if is_number:
            seed = _checks.whole("seed", seed, 0)
        np.random.BitGenerator.__init__(self, seed)
        # A Generator points into this stream, so it is never replaced.
        cdef Stream stream = vars(self).setdefault("_stream", Stream(0))
        cdef Interface* interface = <Interface*>PyCapsule_GetPointer(self.capsule, "BitGenerator")
        interface[0] = Interface(&stream.twister, next_uint64, next_uint32, next_double, next_raw)
        if is_number:
            stream.twister = Stream(seed).twister
        else:
            self.state = seeded_state(self.seed_seq)

    @property
    def state(self):
        """The 624 words as "key", and as "pos" the number of them that have been used."""
        cdef Stream stream = self._stream
        cdef Twister twister = stream.twister
        key = np.array(twister.state, np.uint32)
        return {"bit_generator": "MT19937", "state": {"key": key, "pos": twister.used}}

    @state.setter
    def state(self, value):
        if not isinstance(value, Mapping):
            raise TypeError(f"state must be a dict, got a {type(value).__name__}")
        _checks.choice("state['bit_generator']", value.get("bit_generator"), ["MT19937"])
        inner = value.get("state")
        if not (isinstance(inner, Mapping) and "key" in inner and "pos" in inner):
            raise ValueError(f"state['state'] must be a dict of 'key' and 'pos', got {inner!r:.80}")
        (<Stream?>self._stream).restore(inner["key"], inner["pos"], "key", "pos")

    def __reduce__(self):
        # NumPy 1's Generator pickles itself by this, and needs exactly one argument here.
        return type(self), (self.seed_seq,), self.state

    def __setstate__(self, state):
        self.state = state
