"""Run tasks on threads, a pool of processes or a Dask cluster, whatever their work is."""


class ClusterError(RuntimeError):
    """The workers are not set up to do the work."""
