# Nothing here is visible from Python: see counts.pxd.
