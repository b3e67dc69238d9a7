# Nothing here is visible from Python: see bridge.pxd.
