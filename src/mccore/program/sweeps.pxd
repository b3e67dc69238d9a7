from mccore.program.graph cimport Instruction


cdef struct Link:
    # The instructions whose results are an instruction's operands, each 0 if there is none.
    int a
    int b
    int c
    int active  # a bit for each of the three whose adjoint is wanted, and the next for its own


cdef struct Memory:
    # One thread's rows for a sweep. The adjoints start as zeros, and each sweep leaves them so.
    const double** results  # of each instruction. The caller points those of STATE and DRAW
    double** seeds  # the rows to which the caller wants the adjoints of STATE and DRAW added
    double* values
    double* adjoints
    Py_ssize_t stride


cdef class Sweeps:
    cdef const Instruction* code
    cdef const Link* links
    cdef const double* numbers
    cdef readonly Py_ssize_t size, registers, slots, outputs
    cdef readonly bint by_state
    cdef tuple arguments
    cdef list storage

    cdef void link(self, object wanted) except *
    cdef void forward(self, const Memory* memory, Py_ssize_t n) noexcept nogil
    cdef void backward(
        self, const Memory* memory, const double* seeds, Py_ssize_t spacing, double* sums,
        Py_ssize_t n,
    ) noexcept nogil
