"""Early exercise: continuation values, and the backward induction that fits them."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
