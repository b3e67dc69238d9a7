"""Prices without simulation: closed forms and Fourier integrals."""

from mcpy.analytic.prices import price

__all__ = ["price"]
