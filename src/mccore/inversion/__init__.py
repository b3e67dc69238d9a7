"""Heston's integrated variance: its transform, CDF, inversion and quantile tables."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
