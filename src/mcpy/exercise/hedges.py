"""Choose the hedges of a stopping problem: rows of the state whose means a step ahead are known."""

from typing import cast

import numpy as np

from mcpy.base import Floats, has_random_rates
from mcpy.base.observables import motion_rows
from mcpy.models import Model
from mcpy.models.capabilities import RandomRates, loaded_rows, loadings, other_means, price_means
from mcpy.models.equity import dividends_by_asset

NO_ROW = -1


def hedges_of(model: Model, times: Floats, scheme: str) -> Floats:
    """Return steps x hedges x the fields of the core's `ConditionalMean`, the assets' first."""
    lengths, cash = np.diff(times), dividends_by_asset(model, times)[:-1]
    means, moved, rows = price_means(model, times), loadings(model, lengths), loaded_rows(model)
    earners = cast(RandomRates, model)._earners if has_random_rates(model) else ()

    def hedge(own: Floats | list[int], *others: float | Floats) -> Floats:
        terms = np.broadcast_to(own, (len(lengths), 3)).T
        return np.column_stack(np.broadcast_arrays(*terms, *others))

    found = []
    for asset, motion in enumerate(motion_rows(model)):
        if earners and earners[asset]:  # over the bank account it grows as on today's curve
            own = price_means(model._members[asset], times)[:, 0]
            found.append(hedge(own, 0, asset, 0, True, cash[:, asset]))
        elif not np.isnan(own := means[:, asset]).any():
            found.append(hedge(own, moved[:, asset], asset, rows[asset], False, cash[:, asset]))
        else:
            found.append(hedge([0, 1, 1], 0, motion or NO_ROW, 0, False, 0))
    for row, own in other_means(model, scheme, lengths).items():
        found.append(hedge(own[:, 0], 0, row, 0, False, 0))
    return np.stack(found, axis=1)
