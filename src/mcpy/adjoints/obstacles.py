"""The error that sends a Greek to finite differences."""


class NoAdjointError(Exception):
    """The adjoint would be biased, or cannot be taken. The message says why, as a clause."""
