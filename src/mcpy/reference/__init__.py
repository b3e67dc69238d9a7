"""A second implementation of the simulations, in plain NumPy and written to be read.

No random number, step, payoff, discount factor or notional here comes from the engine, and nor does
any simplification of a product, so that each checks the other. They share only the checks of the
input, the options, the time grid and the floors under an error bar.
"""

from mcpy.reference.prices import price

__all__ = ["price"]
