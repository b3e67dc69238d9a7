"""Experiments on the engine."""
