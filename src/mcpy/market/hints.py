"""Add hints to a smile: loosely weighted pseudo-quotes, taken from the expiries that follow it.

The expiries are fitted in order, and no later fit can take variance back. So a wing that was
extrapolated too high would put later quotes out of reach, though they hold no arbitrage.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcpy.base import Floats, Indices
from mcpy.market.local_vols import interpolation_matrix
from mcpy.market.smile import Smile

REACH = 4.5  # a later expiry gives hints if it is within this multiple of the smile's own
SPACING = 0.5  # the least distance from a hint to a quote, and the usual one to another, in scores
FARTHEST = 4  # standard deviations, at its own volatility, beyond which a hint is of no use
TOLERANCE = 0.03  # of a hint, as a share of its volatility, times the share of time left to it
LEAST_SHARE = 0.02  # of the variance that is still to come until the later expiry


def with_hints(
    smile: Smile, later: Sequence[Smile], start: float, earlier: Callable[[Floats], Floats]
) -> Smile:
    """Return the smile with loose quotes added, between the `earlier` and a later total variance.

    Each lies as far between the two as the smile's own quotes do, or else as its expiry does.
    """
    sources = [each for each in later if each.expiry <= REACH * smile.expiry]
    if not sources:
        return smile
    x = np.concatenate([each.moneyness for each in sources])
    owners = np.repeat(np.arange(len(sources)), [len(each.vols) for each in sources])
    own, scores = smile.scores(smile.moneyness), smile.scores(x)
    above = np.searchsorted(own, scores).clip(0, len(own) - 1)
    distances = np.minimum(abs(own[above] - scores), abs(own[np.maximum(above - 1, 0)] - scores))
    free = np.flatnonzero(distances >= SPACING)
    chosen = free[np.unique(np.round(scores[free] / SPACING), return_index=True)[1]]
    if not len(chosen):
        return smile

    hinted, before = x[chosen], earlier(np.append(x[chosen], smile.moneyness))
    before, at_quotes = before[: len(chosen)], before[len(chosen) :]
    added = smile.smooth_vols**2 * smile.expiry - at_quotes
    variances, looseness = np.zeros((2, len(chosen)))
    for owner in np.unique(owners[chosen]).tolist():
        source, at = sources[owner], owners[chosen] == owner
        total = source.smooth_vols**2 * source.expiry
        share = (smile.expiry - start) / (source.expiry - start)
        shares = np.full(at.sum(), share)
        is_shared = (source.moneyness[0] <= smile.moneyness) & (
            smile.moneyness <= source.moneyness[-1]
        )
        if is_shared.any():
            room = np.interp(smile.moneyness, source.moneyness, total) - at_quotes
            taken = (added / np.maximum(room, 1e-12))[is_shared]
            shares = np.interp(hinted[at], smile.moneyness[is_shared], taken).clip(LEAST_SHARE, 1)
        room = np.maximum(np.interp(hinted[at], source.moneyness, total) - before[at], 0)
        variances[at], looseness[at] = before[at] + shares * room, TOLERANCE * (1 - share)
    kept = abs(hinted) < FARTHEST * np.sqrt(variances)
    vols = np.sqrt(variances[kept] / smile.expiry)
    hints = hinted[kept], vols, looseness[kept] * vols + 1e-300, np.ones(len(vols))
    columns = np.hstack([[smile.moneyness, smile.vols, smile.tolerances, smile.weights], hints])
    places = np.append(smile.places, np.concatenate([x.places for x in sources])[chosen[kept]])
    x, vols, half_spreads, weights = columns[:, order := np.argsort(columns[0], kind="stable")]
    return replace(
        smile, moneyness=x, vols=vols, half_spreads=half_spreads, weights=weights,
        places=places[order],
    )  # fmt: skip


def hint_slopes(hinted: Smile, smile: Smile, later: Sequence[Smile]) -> tuple[Indices, Floats]:
    """Return the places of some quotes, and the derivative by each of every `hinted` volatility.

    A hint is taken to move as the later quote that it came from, times the ratio of the two smiles
    where both have quotes. That is exact at the first expiry, and for a move of all in proportion.
    """
    is_own = np.isin(hinted.places, smile.places)
    sources = [smile, *(x for x in later if np.isin(x.places, hinted.places).any())]
    blocks = [is_own[:, None] * (hinted.places[:, None] == smile.places).astype(float)]
    for source in sources[1:]:
        is_origin = hinted.places[:, None] == source.places
        vols = (hinted.vols * is_origin.any(axis=1))[:, None]
        nearest = interpolation_matrix(hinted.moneyness, smile.moneyness)
        shared = nearest @ interpolation_matrix(smile.moneyness, source.moneyness)
        blocks[0] += vols * nearest / smile.vols
        blocks.append(vols * (is_origin - shared) / source.vols)
    return np.concatenate([each.places for each in sources]), np.hstack(blocks)
