"""One module for each model family: move a tile of paths to the next date."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
