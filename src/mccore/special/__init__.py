"""Special functions: vector exp, log and normal distribution, and the complex Bessel I."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
