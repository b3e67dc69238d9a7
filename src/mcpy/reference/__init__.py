"""The same simulations in plain NumPy, written to be read.

No random number, step or payoff here comes from mccore, so that each checks the other.
"""

from mcpy.reference.prices import price

__all__ = ["price"]
