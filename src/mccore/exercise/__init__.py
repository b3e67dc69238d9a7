"""Early exercise: the rule that decides it, and the regression that fits the rule."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
