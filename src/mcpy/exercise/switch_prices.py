"""Find the prices at which a policy leaves each state, by trying it on many paths."""

from collections.abc import Collection, Hashable, Iterator
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from mcpy.base import Flags, Floats, Indices, tracked
from mcpy.engine.options import SimulationOptions
from mcpy.exercise.switching_paths import fit_simulation, recorded_backwards
from mcpy.exercise.switching_policy import FollowedSwitching

PATHS = 2**13
LEAST_SHARE = 0.002  # of the paths. A move that fewer make is taken for an error of the fit.

Choices = NDArray[np.intc]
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
        numbers = np.array([x if isinstance(x, Real) else np.nan for x in labels], float)
        options_of = np.diff(network.firsts[at], append=len(rows.dates[at].moves))
        for source in np.flatnonzero(options_of > 1).tolist():
            if (state := network.labels[network.states[at][source]]) not in sources:
                continue
            choices = stage.choices(own, source)
            stays = np.array([each == state for each in labels])[choices]
            steps = np.sign(numbers - (float(state) if isinstance(state, Real) else np.nan))
            for target, side, price in _triggers(prices, choices, stays, steps):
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
    prices: Floats, choices: Choices, stays: Flags, steps: Floats
) -> Iterator[tuple[int, str, float]]:
    """Yield each move's target, side and trigger, given the choices in order of price.

    A trigger leaves as many paths beyond it as make that move, or one further from those that stay.
    `steps` holds the sign of each target less the state, where those are numbers.
    """
    least, last = LEAST_SHARE * len(prices), len(prices) - 1
    counts = np.bincount(choices[~stays], minlength=1)
    if stays.sum() >= least:
        middle = float(np.median(np.flatnonzero(stays)))
    elif (counts >= least).sum() > 1:
        middle = _dividing_place(choices, steps[choices], least)
    else:
        yield int(counts.argmax()), "", np.nan
        return
    runs = [
        (target, places)
        for target in np.unique(choices[~stays]).tolist()
        for places in _runs(np.flatnonzero(choices == target), middle, last)
    ]
    for side, sign in ("below", 1), ("above", -1):
        beyond, inwards = 0, prices[::sign]
        for target, places in sorted(runs, key=lambda run: sign * np.median(run[1])):
            if (np.median(places) < middle) == (sign > 0):
                beyond += len(places)
                if len(places) >= least:
                    yield target, side, float(inwards[beyond - 1 : beyond + 1].mean())


def _dividing_place(choices: Choices, steps: Floats, least: float) -> float:
    """Return a place between the moves up and those down, or else between the two commonest."""
    parts = [np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)]
    if min(map(len, parts)) < least:
        parts = [np.flatnonzero(choices == each) for each in np.bincount(choices).argsort()[-2:]]
    low, high = sorted(parts, key=np.median)
    return float(min(np.median(low) + len(low) / 2, np.median(high)))


def _runs(places: Indices, middle: float, last: int) -> list[Indices]:
    """Split the places of a move if it is made at both ends, as a straddle is exercised."""
    low, high = places[places < middle], places[places >= middle]
    if low.size and high.size and np.median(low) < len(low) and last - np.median(high) < len(high):
        return [low, high]
    return [places]
