from libc.stdint cimport uint32_t

cdef enum:
    WORDS = 624


cdef struct Twister:
    uint32_t state[WORDS]
    Py_ssize_t used  # words of the state already given out


cdef void seed_with_word(Twister* twister, uint32_t seed) noexcept nogil
cdef void seed_with_key(Twister* twister, const uint32_t* key, Py_ssize_t length) noexcept nogil
cdef void fill_words(Twister* twister, uint32_t* out, Py_ssize_t n) noexcept nogil
cdef void fill_uniform(Twister* twister, double* out, Py_ssize_t n) noexcept nogil
cdef void fill_normal(Twister* twister, double* out, Py_ssize_t n) noexcept nogil
