"""A futures price as a function of the state on its date."""

from typing import NamedTuple

import numpy as np

from mcpy.tracing.context import Operand


class FuturesTerms(NamedTuple):
    """The numbers of one asset, date and delivery, or the symbolic values that stand for them."""

    shift: Operand  # which takes off any cash dividends
    scale: Operand
    power: Operand  # of the spot
    floor: Operand
    loading: Operand  # on the second factor, such as the short rate's
    # A dividend misses the interest until its date. These are the mean and the variance, over the
    # dividends, of the loading that it misses. With several, they leave an error of third order.
    missed: Operand
    missed_variance: Operand

    def price(self, powered_spot: Operand, factor: Operand | None) -> Operand:
        if factor is None:
            return np.maximum(self.shift + self.scale * powered_spot, self.floor)
        shift = self.shift * np.exp(factor * (self.missed_variance / 2 * factor - self.missed))
        price = np.maximum(shift + self.scale * powered_spot, self.floor)
        return price * np.exp(self.loading * factor)
