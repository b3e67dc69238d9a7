"""What the block loop asks of a product."""


cdef class Payoff:
    """Watches a tile date by date.

    Threads share a payoff, so it must not change once built, and it must pickle.
    """

    cdef void observe(self, const Tile* tile, Py_ssize_t date, double* amounts) noexcept nogil:
        """See the tile after `date` steps, today being 0.

        `amounts` has a place for each path. It is this payoff's own to keep between dates, and
        after the last it must hold what each path pays, undiscounted.
        """
