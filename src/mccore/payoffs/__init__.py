"""One module for each product family: observe a tile date by date, then pay the cash flows."""

from mccore._isa import prefer_tuned

prefer_tuned(__path__)
