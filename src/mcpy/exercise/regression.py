"""Fit an exercise policy by least squares (Longstaff and Schwartz, 2001), on paths of its own."""

import numpy as np

from mcpy.base import Floats, forwards_of, tracked
from mcpy.engine.options import SimulationOptions
from mcpy.exercise.basis import StateLayout, UserBasis, choose_columns, make_continuations
from mcpy.exercise.branching import FIT, STARTS, branch_states, simulation_of
from mcpy.exercise.cells import bin_count, place_cells
from mcpy.exercise.extra_paths import with_extra_paths
from mcpy.exercise.policy import FittedPolicy, Policy
from mcpy.exercise.problem import StoppingProblem
from mcpy.models import reversion_speed
from mcpy.models.capabilities import asset_variances, signs_of
from mcpy.parallel import machine
from mcpy.products import UserFunction
from mcpy.products.early import EarlyOption
from mcpy.products.exercise_dates import drift_ratio

PRICED_PER_FITTED = 16  # paths, within the limits below
FEWEST, MOST = 2**13, 2**16  # paths, for a state of one price
CHEAP = 2**19  # paths times dates. A policy for few dates has larger errors, and costs little.
MOST_BYTES = 2**28  # beyond which more paths than the fewest are not worth their memory
SPARE_STATES = 4  # that a path's memory must hold, beside one for each date after today
LEAST_PATHS_A_COLUMN, PATHS_A_COLUMN = 8, 60  # in any cell, and in an average one
# No hedge offsets a jump, so a cell needs far more paths to tell continuation from exercise. With
# the usual number, an American loses up to 2% under rare, large jumps.
PATHS_A_BIN_WITH_JUMPS = 3200
# In standard deviations: the spreads of the near and the far starts, and how far towards the strike
# a start may go. A wider spread covers more states, with fewer paths in each.
START_SPREADS, FURTHEST_START = (0.3, 1), 12
HIGHEST_START = 8  # in ln price, above the usual. Higher prices would swamp the top cell.
# A payoff jumps where it rises by so many times the rises on both sides, plus this share of its
# largest value, on a grid of so many prices. A kink does not.
JUMP_RATIO, JUMP_SHARE, JUMP_GRID = 10, 1e-3, 4096


def path_multiple(problem: StoppingProblem) -> int:
    """Return how many times the usual paths the regression needs."""
    return 4 if problem.width > 3 or problem.has_large_moves else min(problem.width, 2)


def _path_count(problem: StoppingProblem, priced: int) -> int:
    """Return the paths to fit. They are all kept, so refuse more than the memory holds."""
    multiple, each = path_multiple(problem), 8 * (problem.last + SPARE_STATES) * problem.width
    cheap = min(priced, CHEAP // max(problem.last, 1))
    wanted = max(priced * multiple // PRICED_PER_FITTED, cheap)
    wanted = min(wanted, MOST * multiple, MOST_BYTES // each)
    paths = max(1 << (max(wanted, 1).bit_length() - 1), FEWEST * multiple)
    if paths * each > (room := machine.memory() / 2):
        most = int(room / paths / 8 / problem.width) - SPARE_STATES
        raise ValueError(
            f"exercise must have at most {most:,} dates on this machine, got {problem.last:,}: "
            f"the fit would keep {paths:,} paths in {paths * each / 1e9:,.1f} GB, which is over "
            "half of its memory"
        )
    return paths


def fit_by_regression(
    problem: StoppingProblem, options: SimulationOptions, priced: int
) -> FittedPolicy:
    """Return the policy for a run of so many `priced` paths."""
    paths, last, basis = _path_count(problem, priced), problem.last, options.basis
    user_basis = UserBasis(basis, problem) if callable(basis) else None
    others, supplied = problem.rows[problem.assets :], user_basis.count if user_basis else 0
    direction, hedged = problem.product._direction, problem.means.shape[1]
    layout = StateLayout(problem.assets, others, direction, hedged, supplied)
    columns, local = choose_columns(basis, layout), isinstance(basis, str)
    simulation, starts = simulation_of(problem, options, paths), _starts(problem, paths, options)
    states = branch_states(simulation, range(last + 1), starts, 1, [FIT])
    if not np.isfinite(states[-1]).all():
        raise OverflowError(f"the prices overflow under {problem.model}")

    per_bin = PATHS_A_COLUMN * (len(columns.value_terms) + len(columns.hedges)) * columns.groups
    per_bin = PATHS_A_BIN_WITH_JUMPS if problem.has_large_moves else per_bin
    bins = bin_count(paths, per_bin, problem.has_long_tail) if local else 1
    fits_excess = local and not _payoff_jumps(problem, states)
    continuations = make_continuations(layout, columns, problem.schedule.levels, bins, fits_excess)
    policy, finest = Policy(problem, continuations, user_basis), continuations[0]
    values = problem.exercise_values(last, states[-1])
    cash = np.tile(values * problem.deflators(states[-1]), (len(continuations), 1))
    paying = values > 0
    for at in tracked(reversed(range(last)), "Fitting", last):
        values = problem.exercise_values(at, states[at])
        paying |= (values > 0) & (at > 0)
        known = states[at], states[at + 1], values, cash
        now, later, values, cash = with_extra_paths(policy, simulation, at, known)
        inputs = policy.inputs(at, now, values)
        place_cells(finest, problem, at, inputs, values, per_bin, local)
        for each, row in zip(continuations, cash, strict=True):
            each.edges[at], each.scalings[at] = finest.edges[at], finest.scalings[at]
            step = each, at, inputs, later, values, row
            problem.backward.regress(*step, LEAST_PATHS_A_COLUMN)
            problem.backward.roll_back(*step, hedged=True, chooses=at > 0)
        cash = np.ascontiguousarray(cash[:, -paths:])
    method = f"least squares on {paths:,} other paths"
    stopping = policy.stopping_share(np.ascontiguousarray(states[min(1, last), :, ::2]))
    paying_share, spread_states = paying[::2].mean(), states[:, :, 1::2]
    return FittedPolicy(policy, cash[:, ::2], paying_share, stopping, method, spread_states)


def _payoff_jumps(problem: StoppingProblem, states: Floats) -> bool:
    """If a user's payoff jumps, the smooth continuation value fits better than the excess."""
    if not isinstance(problem.product, UserFunction) or problem.assets > 1:
        return False
    low, high = np.quantile(states[-1, 0], [0.01, 0.99])
    values = problem.final_payoffs(np.linspace(low, high, JUMP_GRID))
    rises = abs(np.diff(values)) * (values[1:] * values[:-1] > 0)
    smooth = JUMP_RATIO * (rises[2:] + rises[:-2]) + JUMP_SHARE * values.max()
    return bool((rises[1:-1] > smooth).any())


def _starts(problem: StoppingProblem, paths: int, options: SimulationOptions) -> Floats:
    """Every second path starts from today's state, and the others from near it or far from it.

    A policy depends on the state alone, so it can be fitted from any start. These starts cover the
    Greeks' moved spots, the real world's paths, and the prices at which a far option is exercised.
    """
    model, product, time = problem.model, problem.product, problem.times[-1]
    rng, states = np.random.default_rng((STARTS, options.seed)), np.tile(problem.today, paths)
    std_dev, spots = np.sqrt(asset_variances(model, time))[:, None], states[: problem.assets]
    widening = 1 + min(reversion_speed(model) * time, 1)
    std_dev = std_dev * widening if model._signed else std_dev.clip(max=1)
    moves = rng.standard_normal((problem.width, paths // 2)) * np.tile(START_SPREADS, paths // 4)
    # A strong drift leaves only a thin layer in which the choice is close. Of every 16 pairs of
    # starts, 12 are within that layer, and 4 widen out to the usual spread.
    thinness = np.minimum(np.arange(paths // 2) // 2 % 16 / 4, 1)
    widths = std_dev / max(drift_ratio(model, time), 1) ** (thinness / 2)
    shifts = widths * moves[: problem.assets]
    if (
        isinstance(product, EarlyOption)
        and product._direction
        and (product.strike or model._signed)
    ):
        today = spots[:, :1]
        gaps = product.strike - today if model._signed else np.log(product.strike / today)
        gaps = np.clip(product._side * gaps, 0, FURTHEST_START * std_dev) + widths[:, 1::2]
        shifts[:, 1::2] += product._side * gaps * rng.random(paths // 4)
    if problem.has_long_tail:  # the median price sinks, so some must start that much higher
        sinking = model._total_variance(time) / 2 - np.log(forwards_of(model, time) / model._spots)
        shifts[:, 1::2] += sinking.clip(0, HIGHEST_START)[:, None] * rng.random(paths // 4) ** 2
    if model._signed:  # but some assets of a market may still have to stay above 0
        today, signs = spots[:, 1::2], np.array(signs_of(model))[:, None]
        relative = (shifts / np.where(signs, np.inf, today)).clip(-HIGHEST_START, 2)
        spots[:, 1::2] = np.where(signs, today + shifts, today * np.exp(relative))
    else:
        spots[:, 1::2] *= np.exp(shifts)
    states[problem.assets :, 1::2] *= np.exp(moves[problem.assets :] / 2)
    return states
