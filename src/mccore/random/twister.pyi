# Nothing here is visible from Python: see twister.pxd.
