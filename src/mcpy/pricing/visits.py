"""Count the states that a policy visits, a block of paths at a time."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from mcpy.base import Floats
from mcpy.engine.simulation import PreparedSimulation
from mcpy.exercise.switching_policy import FollowedSwitching


class Visits(NamedTuple):
    totals: Floats  # each path's amount
    end_probability: Floats  # that each date's move is the last
    shares: dict[Hashable, Floats]  # of each state, after each date's move

    @classmethod
    def of(cls, followed: FollowedSwitching, simulation: PreparedSimulation) -> Self:
        network, paths = followed.network, simulation.design.paths
        dates, sizes = len(network.dates), [len(each) for each in network.states[1:]]
        firsts = (np.cumsum(sizes) - sizes)[:, None]  # the states of all dates are numbered on end
        has_ended = np.concatenate([network.has_ended(at) for at in range(dates)])
        totals, counts, endings = [], np.zeros(sum(sizes)), np.zeros(dates)
        payoffs = simulation.payoffs([(replace(followed, job="states"), False)])
        for outputs in simulation.by_block(payoffs):
            states = firsts + outputs[1 : 1 + dates].astype(np.intp)
            totals.append(outputs[0].copy())
            counts += np.bincount(states.ravel(), minlength=len(counts))
            endings += np.bincount(has_ended[states].argmax(axis=0), minlength=dates)
        table = np.zeros((len(network.labels), dates))
        table[np.concatenate(network.states[1:]), np.repeat(np.arange(dates), sizes)] = (
            counts / paths
        )
        shares: dict[Hashable, Floats] = {}
        for state in np.unique(np.concatenate(network.states)).tolist():
            label = network.labels[state]
            shares[label] = shares.get(label, 0) + table[state]
        return cls(np.concatenate(totals), endings / paths, shares)
