# Nothing here is visible from Python: see gamma.pxd.
