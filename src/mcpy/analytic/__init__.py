"""Prices without simulation: closed forms, Fourier integrals and binomial trees."""

from mcpy.analytic.derivatives import greeks
from mcpy.analytic.futures import futures_option
from mcpy.analytic.prices import price
from mcpy.analytic.trees import BinomialPath, binomial, binomial_paths
from mcpy.base.signatures import shorten_signatures
from mcpy.market.implied import implied_vol

__all__ = [
    "BinomialPath",
    "binomial",
    "binomial_paths",
    "futures_option",
    "greeks",
    "implied_vol",
    "price",
]

shorten_signatures(*(globals()[name] for name in __all__))
