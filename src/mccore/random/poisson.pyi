# Nothing here is visible from Python: see poisson.pxd.
