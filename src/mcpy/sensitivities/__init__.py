"""Greeks, by adjoints or by finite differences on common random numbers."""
