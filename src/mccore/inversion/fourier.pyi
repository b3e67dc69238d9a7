# Nothing here is visible from Python: see fourier.pxd.
