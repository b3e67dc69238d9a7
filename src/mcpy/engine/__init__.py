"""Plan a run, spread its blocks over threads, and merge them."""
