# Typed memoryviews would add most of a minute to the build, and the kernels want bare pointers.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer

cdef enum:
    CACHE_LINE = 64  # bytes


cdef inline size_t line_offset(const void* data) noexcept nogil:
    """The bytes to the next cache line. A vector that straddles two lines loads more slowly."""
    return -<size_t>data % CACHE_LINE


cdef inline void* address(object array, str dtype, Py_ssize_t size) except? NULL:
    """The data of a writable C-ordered NumPy array, which the caller must keep alive."""
    cdef Py_buffer view
    if array.dtype != dtype or array.size != size:
        raise ValueError(f"expected {size} values of {dtype}, got {array.size} of {array.dtype}")
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data


cdef inline double* doubles(object array, Py_ssize_t size) except? NULL:
    return <double*>address(array, "float64", size)
