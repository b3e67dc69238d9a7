# Nothing here is visible from Python: see chisquare.pxd.
