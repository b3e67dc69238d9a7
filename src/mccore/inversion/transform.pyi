# Nothing here is visible from Python: see transform.pxd.
