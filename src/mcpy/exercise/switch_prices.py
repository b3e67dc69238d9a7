"""Find the prices at which a policy leaves each state, by trying it on many paths."""

from collections.abc import Collection, Hashable, Iterator

import numpy as np

from mcpy.base import Floats, tracked
from mcpy.engine.options import SimulationOptions
from mcpy.exercise.switching_policy import FollowedSwitching, fit_simulation, recorded_backwards

PATHS = 2**13
LEAST_SHARE = 0.002  # of the paths. A move that fewer make is taken for an error of the fit.

Switch = tuple[Hashable, Hashable, str]  # from a state, to a state, "above" or "below"


def switch_prices(
    followed: FollowedSwitching, options: SimulationOptions, sources: Collection[Hashable],
    asset: int,
) -> dict[Switch, Floats]:  # fmt: skip
    """Return each move's trigger on each date, or NaN if no path makes it."""
    rows, network = followed.rows, followed.network
    simulation, count = fit_simulation(followed, options, PATHS, spread=True), len(network.dates)
    found, always = dict[Switch, Floats](), list[tuple[Hashable, Hashable, int]]()
    for at, own in tracked(recorded_backwards(rows, simulation), "Switches", count):
        own = np.ascontiguousarray(own[:, np.argsort(own[rows.dates[at].prices[asset]])])
        prices, stage = own[rows.dates[at].prices[asset]], followed.stages[at]
        labels = [network.labels[each] for each in network.states[at + 1]]
        options_of = np.diff(network.firsts[at], append=len(rows.dates[at].moves))
        for source in np.flatnonzero(options_of > 1).tolist():
            if (state := network.labels[network.states[at][source]]) not in sources:
                continue
            choices = stage.choices(own, source)
            stays = np.array([each == state for each in labels])[choices]
            for target, side, price in _triggers(prices, choices, stays):
                if side:
                    key = state, labels[target], side
                    found.setdefault(key, np.full(count, np.nan))[at] = price
                else:
                    always.append((state, labels[target], at))
    for state, goal, at in always:
        side = "below" if (state, goal, "below") in found else "above"
        own = found.setdefault((state, goal, side), np.full(count, np.nan))
        own[at] = np.inf if side == "below" else -np.inf
    order = {label: at for at, label in reversed(list(enumerate(network.labels)))}
    return dict(sorted(found.items(), key=lambda x: (order[x[0][0]], order[x[0][1]], x[0][2])))


def _triggers(
    prices: Floats, choices: np.ndarray[tuple[int], np.dtype[np.intc]],
    stays: np.ndarray[tuple[int], np.dtype[np.bool_]],
) -> Iterator[tuple[int, str, float]]:  # fmt: skip
    """Yield each move's target, side and trigger, given the choices in order of price.

    Outwards from the paths that stay, a trigger leaves as many paths beyond it as make that move
    or a further one. If none stays, the commonest move has no side, and the rest count from it.
    """
    least = LEAST_SHARE * len(prices)
    if stays.sum() < least:
        stays = choices == (commonest := int(np.bincount(choices).argmax()))
        yield commonest, "", np.nan
    middle = int(np.median(np.flatnonzero(stays)))
    for side, inwards in (
        ("below", np.arange(middle)),
        ("above", np.arange(len(prices) - 1, middle, -1)),
    ):
        own, beyond = np.where(stays[inwards], -1, choices[inwards]), 0
        places = {int(x): np.flatnonzero(own == x) for x in np.unique(own[own >= 0])}
        for target in sorted(places, key=lambda x: np.median(places[x])):
            beyond += len(places[target])
            if len(places[target]) >= least:
                yield target, side, float(prices[inwards[beyond - 1 : beyond + 1]].mean())
