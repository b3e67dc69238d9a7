"""What every layer shares: parameters and their checks, results, warnings and progress."""
