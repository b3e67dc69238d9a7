"""One module for each product family: watch a tile date by date, then settle."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
