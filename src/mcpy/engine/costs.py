"""Estimate what a run costs, in nominal nanoseconds, and size runs and blocks by that.

Nothing here reads a clock, so that a seed always gives one result.
"""

import math

from mccore.block import TILE_PATHS
from mcpy.base import Floats
from mcpy.engine.options import SimulationOptions
from mcpy.engine.time_grid import EventDates, draft_grid
from mcpy.models import Model
from mcpy.models.capabilities import Jumps
from mcpy.models.heston import SquareRootVariance

PAYOFF_COST, DECISION_COST = 10, 12  # on one path, of a payoff and of a decision on exercise
OPERATION_COST = 0.2  # on one path, of an instruction of a program
SWEEPS_COST = 4  # of an instruction that is run forwards and backwards, as a multiple of that
INVERSION_COST = 2.5  # of a path drawn by inversion, as a multiple of a pseudo-random path's
BLOCK_COST = 1e6  # enough to dwarf the seeding of the block's Mersenne Twister
RUN_COST = 7e8  # of a run with the default number of paths
ADJOINT_BLOCKS = 8  # of a price's blocks in one of an adjoint run, which returns a whole gradient
# An adjoint run keeps rows for every step. Its tiles narrow as far as FEW_LANES to keep those in
# the cache, and as far as FEWEST_LANES to keep them within MOST_BYTES.
CACHE_BYTES, MOST_BYTES, FEW_LANES, FEWEST_LANES = 2**20, 2**24, 64, 16
MOST_BLOCK_PATHS, MOST_DEFAULT_PATHS = 2**16, 2**23
# A trade in a book gets 1 / BOOK_SHARE of the cost of a default run. Its paths lie within these
# limits, unless even a default run would have fewer.
BOOK_SHARE, FEWEST_IN_A_BOOK, MOST_IN_A_BOOK = 8, 2**12, 2**17


def run_cost(
    model: Model, options: SimulationOptions, events: EventDates, payoffs: int, paths: int
) -> float:
    lengths = draft_grid(model, options, events, paths)[0].lengths
    cost = model._path_cost(options.scheme, lengths)
    cost *= 1 if options.sampling == "pseudo" else INVERSION_COST
    cost += payoffs * PAYOFF_COST + len(events.dates) - payoffs + payoff_work(events)
    with_tables = (each for each in model._members if isinstance(each, SquareRootVariance))
    return paths * cost + sum(x._setup_cost(options.scheme, lengths, paths) for x in with_tables)


def payoff_work(events: EventDates) -> float:
    """Return what the decisions and the programs cost on one path."""
    return DECISION_COST * events.decisions + OPERATION_COST * events.operations


def default_paths(
    model: Model, options: SimulationOptions, events: EventDates, payoffs: int, runs: float = 1
) -> int:
    """Return a number of paths at which `runs` runs take one core about a second or less.

    A trade of a book gets a share of that time, whatever else the book holds.
    """

    def affordable(share: float, most: float, least: int) -> int:
        paths = 1 << int(math.log2(most))
        while paths > least and share * run_cost(model, options, events, payoffs, paths) > RUN_COST:
            paths //= 2
        return paths

    if not options.in_book:
        return affordable(runs, MOST_DEFAULT_PATHS, TILE_PATHS)
    paths = affordable(BOOK_SHARE, MOST_IN_A_BOOK, FEWEST_IN_A_BOOK)
    return affordable(1, max(paths / max(runs, 1), FEWEST_IN_A_BOOK / 4), TILE_PATHS)


def block_paths(model: Model, scheme: str, lengths: Floats) -> int:
    """Return the paths in a block.

    They depend on the diffusion's steps alone, so that a seed's shocks depend neither on the
    payoffs nor on whether there are jumps.
    """
    cost = model._diffusion_cost if isinstance(model, Jumps) else model._path_cost
    paths = min(max(BLOCK_COST / cost(scheme, lengths), TILE_PATHS), MOST_BLOCK_PATHS)
    return 1 << int(math.log2(paths))


def tile_lanes(rows: int) -> int:
    """Return the paths in a tile of an adjoint run, which keeps so many numbers for each."""
    fitting = [size / (8 * max(rows, 1)) for size in (CACHE_BYTES, MOST_BYTES)]
    lanes = max(min(max(fitting[0], FEW_LANES), fitting[1], TILE_PATHS), FEWEST_LANES)
    return 1 << int(math.log2(lanes))
