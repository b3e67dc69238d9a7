"""The default weights of a chain's quotes, for a model with too few fields to match them all."""

import numpy as np

from mcpy.base import Floats
from mcpy.market.quotes import Quotes

# Quotes with no spreads, and no more than so many in all and at one expiry, are a sheet that
# someone has chosen, and not all that an exchange lists.
LARGEST_SHEET, WIDEST_SHEET = 250, 25
LEAST_VEGA = 0.001  # as a share of that at the money, so that no quote counts for nothing


def balanced_weights(quotes: Quotes) -> Floats:
    """Return weights under which no range of expiries counts for more by having more quotes.

    An expiry's total weight is the range of the root of time that is nearer to it than to another.
    Its quotes share that as their vegas do, as the far wings of a short expiry are jumps, which
    would bend a diffusion out of shape.
    """
    dates, places, counts = np.unique(quotes.expiry, return_inverse=True, return_counts=True)
    if not quotes._has_spreads and len(quotes) <= LARGEST_SHEET and counts.max() <= WIDEST_SHEET:
        return np.ones(len(quotes))
    totals = np.gradient(np.sqrt(dates)) if len(dates) > 1 else np.ones(1)
    scores = quotes._moneyness / (quotes.implied_vol * np.sqrt(quotes.expiry))
    vegas = np.maximum(np.exp(-(scores**2) / 2), LEAST_VEGA)
    result: Floats = vegas * (totals / np.bincount(places, vegas))[places]
    return result
