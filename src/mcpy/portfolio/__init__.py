"""Scenarios, value at risk and exposure, of one product or of a book."""
