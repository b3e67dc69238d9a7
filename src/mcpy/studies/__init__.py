"""Studies of convergence and of exercise times, cross-checks, and the published results."""
