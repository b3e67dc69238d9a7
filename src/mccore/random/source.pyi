# Nothing here is visible from Python: see source.pxd.
