"""Fit a rule by least squares (Longstaff and Schwartz, 2001), on paths of its own."""

import numpy as np

from mccore.exercise.rule import Rule
from mcpy.base.arrays import Floats
from mcpy.base.observables import forwards_of
from mcpy.base.progress import tracked
from mcpy.engine.options import SimulationOptions
from mcpy.exercise.basis import Columns, Shape, choose_columns
from mcpy.exercise.branching import FIT, STARTS, branch_states, simulation_of
from mcpy.exercise.cells import bin_count, place_cells
from mcpy.exercise.extra_paths import Slice, reinforced
from mcpy.exercise.policy import Fit, OwnColumns, Policy
from mcpy.exercise.problem import StoppingProblem
from mcpy.models.capabilities import asset_variances
from mcpy.models.reversion import reversion_speed
from mcpy.parallel import machine
from mcpy.products.capabilities import UserFunction
from mcpy.products.early import EarlyOption
from mcpy.products.exercise_dates import drift_pace

SHARE = 16  # priced paths for each that is fitted, within the limits below
FEWEST, MOST = 2**13, 2**16  # paths, for one price and nothing else to the state
CHEAP = 2**19  # paths times dates. A rule for few dates has larger errors, and costs little.
COMFORTABLE = 2**28  # bytes, beyond which more paths than the fewest are not worth their memory
HIGHEST_START = 8  # in ln price, above the usual. Higher prices would swamp the top cell.
LEAST_PATHS_A_COLUMN, PATHS_A_COLUMN = 8, 60  # in any cell, and in an average one
# No hedge catches a jump, so a cell needs far more paths to tell waiting from exercise. With the
# usual number, an American loses up to 2% under rare, large jumps.
PATHS_A_BIN_WITH_JUMPS = 3200


def breadth_of(problem: StoppingProblem) -> int:
    """How many times the usual paths its rule needs."""
    return 4 if problem.width > 3 or problem.leaps else min(problem.width, 2)


def fit_size(problem: StoppingProblem, priced: int) -> int:
    """The paths to fit, which are all kept in memory. It refuses what would not fit there."""
    breadth, each = breadth_of(problem), 8 * (problem.last + 4) * problem.width
    wanted = max(priced * breadth // SHARE, min(priced, CHEAP // max(problem.last, 1)))
    wanted = min(wanted, MOST * breadth, COMFORTABLE // each)
    paths = max(1 << (max(wanted, 1).bit_length() - 1), FEWEST * breadth)
    if paths * each > (room := machine.memory() / 2):
        raise ValueError(
            f"exercise must have at most {int(room / paths / 8 / problem.width) - 4:,} dates on "
            f"this machine, got {problem.last:,}: the fit would keep {paths:,} paths in "
            f"{paths * each / 1e9:,.1f} GB, which is over half of its memory"
        )
    return paths


def fit_by_regression(problem: StoppingProblem, options: SimulationOptions, priced: int) -> Fit:
    """The rules for a run of so many `priced` paths."""
    paths, schedule, basis = fit_size(problem, priced), problem.schedule, options.basis
    own = OwnColumns.of(basis, problem) if callable(basis) else None
    shape = Shape(
        problem.assets, problem.rows[problem.assets :], problem.product._direction,
        problem.means.shape[1], own.frames.shape[2] if own else 0,
    )  # fmt: skip
    columns, local = choose_columns(basis, shape), isinstance(basis, str)
    simulation = simulation_of(problem, options, paths)
    states = branch_states(
        simulation, range(problem.last + 1), _starts(problem, paths, options.seed), 1, [FIT]
    )
    if not np.isfinite(states[-1]).all():
        raise OverflowError(f"the prices overflow under {problem.model}")

    in_a_bin = PATHS_A_COLUMN * columns.size * columns.groups
    in_a_bin = PATHS_A_BIN_WITH_JUMPS if problem.leaps else in_a_bin
    bins = bin_count(paths, in_a_bin, problem.has_long_tail) if local else 1
    net = local and not _has_steps(problem, states)
    rules = tuple(make_rule(shape, columns, bins, net, each) for each in schedule.levels)
    policy = Policy(problem, rules, own)
    gains = problem.gains(problem.last, states[-1])
    cash, paying = np.tile(gains, (len(rules), 1)), gains > 0
    for at in tracked(reversed(range(problem.last)), "Fitting", problem.last):
        gains = problem.gains(at, states[at])
        found = reinforced(Slice(states[at], states[at + 1], gains, cash), policy, simulation, at)
        _step_back(policy, rules, at, found, in_a_bin, local)
        cash = np.ascontiguousarray(found.cash[:, -paths:])
        paying |= (gains > 0) & (at > 0)
    method = f"least squares on {paths:,} other paths"
    stopping = policy.stopping_share(np.ascontiguousarray(states[min(1, problem.last), :, ::2]))
    return Fit(policy, cash[:, ::2], paying[::2].mean(), stopping, method, states[:, :, 1::2])


def _step_back(
    policy: Policy, rules: tuple[Rule, ...], at: int, paths: Slice, in_a_bin: int, local: bool
) -> None:
    """Fit each rule at one station, and take the paths' cash back to it."""
    backward, first = policy.problem.backward, rules[0]
    inputs = policy.inputs(at, paths.states, paths.gains)
    others = policy.problem.rows[policy.problem.assets :]
    long_tail = local and policy.problem.has_long_tail
    place_cells(
        first, at, inputs, paths.gains, in_a_bin, others=others, trimmed=local, long_tail=long_tail
    )
    for rule, cash in zip(rules, paths.cash, strict=True):
        rule.edges[at], rule.pivots[at] = first.edges[at], first.pivots[at]
        step = rule, at, inputs, paths.later, paths.gains, cash
        backward.regress(*step, LEAST_PATHS_A_COLUMN)
        backward.roll(*step, True, at > 0)


def _has_steps(problem: StoppingProblem, states: Floats) -> bool:
    """Does the user's gain jump from one amount to another?

    The value of waiting is smooth even so, and is then easier to fit than its excess over the gain.
    """
    if not isinstance(problem.product, UserFunction) or problem.assets > 1:
        return False
    low, high = np.quantile(states[-1, 0], [0.01, 0.99])
    gains = problem.gains(problem.last, np.tile(np.linspace(low, high, 4096), (problem.width, 1)))
    rises = abs(np.diff(gains)) * (gains[1:] * gains[:-1] > 0)
    return bool((rises[1:-1] > 10 * (rises[2:] + rises[:-2]) + 1e-3 * gains.max()).any())


def make_rule(shape: Shape, columns: Columns, bins: int, net: bool, allowed: object) -> Rule:
    layout = shape.assets, shape.width, shape.direction, shape.supplied, columns.groups, bins, net
    terms, table = columns.tables()
    roots = [row.is_variance for row in shape.others]
    return Rule(layout, roots, np.reshape(terms, (-1, 2)), table, np.asarray(allowed))


def _starts(problem: StoppingProblem, paths: int, seed: int) -> Floats:
    """Every second path starts from today's state, and the others from near it or far from it.

    A rule depends on the state alone, so any start teaches it. These teach it what the Greeks'
    moved spots and the real world's paths will meet, and where a far option is exercised.
    """
    model, product, time = problem.model, problem.product, float(problem.schedule.times[-1])
    rng, states = np.random.default_rng((STARTS, seed)), np.tile(problem.today, paths)
    deviation, spots = np.sqrt(asset_variances(model, time))[:, None], states[: problem.assets]
    deviation = (
        deviation * (1 + min(reversion_speed(model) * time, 1))
        if model._signed
        else deviation.clip(max=1)
    )
    moves = rng.standard_normal((problem.width, paths // 2)) * np.tile([0.3, 1], paths // 4)
    # A strong drift leaves only a thin layer in which the choice is close. Most start within that.
    thinness = np.minimum(np.arange(paths // 2) // 2 % 16 / 4, 1)
    widths = deviation / max(drift_pace(model, time), 1) ** (thinness / 2)
    shifts = widths * moves[: problem.assets]
    if isinstance(product, EarlyOption) and (product.strike or model._signed):
        today = spots[:, :1]
        gaps = product.strike - today if model._signed else np.log(product.strike / today)
        gaps = np.clip(product._side * gaps, 0, 12 * deviation) + widths[:, 1::2]
        shifts[:, 1::2] += product._side * gaps * rng.random(paths // 4)
    if problem.has_long_tail:  # the median price sinks, so some must start that much higher
        sinking = model._total_variance(time) / 2 - np.log(forwards_of(model, time) / model._spots)
        shifts[:, 1::2] += sinking.clip(0, HIGHEST_START)[:, None] * rng.random(paths // 4) ** 2
    spots[:, 1::2] = spots[:, 1::2] + shifts if model._signed else spots[:, 1::2] * np.exp(shifts)
    states[problem.assets :, 1::2] *= np.exp(moves[problem.assets :] / 2)
    return states
