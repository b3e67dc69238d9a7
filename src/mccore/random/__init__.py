"""The Mersenne Twister, and the samplers that draw from it."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
