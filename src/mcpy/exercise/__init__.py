"""Early exercise: fit an exercise policy, follow it on new paths, and bound what it misses."""
