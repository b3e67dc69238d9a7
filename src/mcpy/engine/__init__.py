"""Prepare a simulation from a model and its options, and run its blocks."""
