"""Early exercise: fit a rule by least squares, follow it, and bound what it misses."""
