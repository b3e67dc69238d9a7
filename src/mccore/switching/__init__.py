"""Decisions with states: the backward pass that fits a policy, and the payoffs that follow it."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
