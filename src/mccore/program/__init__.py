"""The vector interpreter: its instructions, the passes over their graph, and the forward pass."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
