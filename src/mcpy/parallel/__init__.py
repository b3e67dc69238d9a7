"""Send work to other processes. It knows nothing of what the work is."""


class ClusterError(RuntimeError):
    """The workers are not set up to do the work."""
