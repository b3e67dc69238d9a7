"""Prices and their bounds: check the request, choose the paths, run them and report."""
