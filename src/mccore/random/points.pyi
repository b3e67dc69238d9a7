# Nothing here is visible from Python: see points.pxd.
