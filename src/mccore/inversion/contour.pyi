# Nothing here is visible from Python: see contour.pxd.
