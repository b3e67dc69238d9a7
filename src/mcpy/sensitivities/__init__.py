"""Greeks, by finite differences on common random numbers."""
