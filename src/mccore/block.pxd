cdef class CancellationFlag:
    cdef volatile bint value
