"""Dates, curves and Black's formula."""
