"""What the block loop asks of a model."""


cdef class Stepper:
    """Moves a tile of paths along a fixed list of steps.

    Threads share a stepper, so it must not change once built, and it must pickle.
    """

    cdef void start(self, Tile* tile) noexcept nogil:
        """Set the model's own state to today's. The block loop sets the price."""

    cdef void advance(self, Tile* tile, Py_ssize_t step, Twister* twister) noexcept nogil:
        """Take one step."""
