"""How each scheme's error falls as it is given more time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcpy.analytic.prices import formula_if_any
from mcpy.base import Estimate, _checks, heeds_progress, is_list, tracked
from mcpy.base.tables import Table, Tabular
from mcpy.engine.costs import default_paths
from mcpy.engine.options import checked_paths, choose_options, choose_seed
from mcpy.engine.time_grid import EventDates
from mcpy.market.dates import MOST_STEPS
from mcpy.models import Model, checked_model
from mcpy.pricing.price import price
from mcpy.pricing.request import Keywords
from mcpy.products import EarlyExercise, Product, as_of, check_pair, checked_product
from mcpy.products.compatibility import narrowed_pair

MOST_STEPPED = 160_000  # paths by default, for a scheme that takes steps: about a second's work
BIAS_PATHS = 2**17  # at least, in the run that measures a bias
SIGNIFICANT = 2  # standard errors, beyond which a bias counts in the fit of its order
LEAST_COST_RATIO = 1.5  # between the runs, below which a fitted slope would be mostly noise


class Run(NamedTuple):
    """One scheme on one budget."""

    scheme: str
    paths: int
    steps: int | None
    value: float
    stderr: float
    bias: float
    bias_stderr: float
    rms: float
    seconds: float


class Orders(NamedTuple):
    """Orders of convergence: p where an error falls as cost^(-p), or None if it is unknown."""

    time: float | None
    work: float | None
    bias: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Convergence(Tabular):
    """Errors against time. It prints as a table, and `to_pandas` gives a row for each run.

    Attributes
    ----------
    runs : list of named tuples
        One for each scheme and budget, with `scheme`, `paths`, `steps`, `value`, `stderr`, `bias`,
        `bias_stderr`, `rms` and `seconds`. `rms` is sqrt(`bias`^2 + `stderr`^2).
        An exact estimate has no `steps` and no bias.
    orders : dict
        For each scheme a named tuple. The RMS error falls as seconds^(-`time`), and as (paths x
        steps)^(-`work`), which leaves out set-up and the machine's noise. The bias falls as
        steps^(-`bias`). An order is None if the runs do not determine it.
    truth : float
        The price from which biases are measured.
    seed : int
        The seed that repeats the study.
    """

    runs: list[Run]
    orders: dict[str, Orders]
    truth: float
    seed: int

    def _table(self) -> Table:
        return Table.of_rows(Run._fields, self.runs)

    def __repr__(self) -> str:
        heads = f"{'paths':>11}{'steps':>7}{'bias':>22}{'stderr':>10}{'rms':>10}{'seconds':>9}"
        lines = [f"{'scheme':<12}{heads}"]
        for run in self.runs:
            bias = f"{run.bias:.3g} ± {run.bias_stderr:.2g}" if run.bias_stderr else "0"
            budget = f"{run.scheme:<12}{run.paths:>11,}{run.steps or '-':>7}"
            lines.append(f"{budget}{bias:>22}{run.stderr:>10.3g}{run.rms:>10.3g}{run.seconds:9.3f}")
        for scheme, orders in self.orders.items():
            known = [f"{name} {p:.2f}" for name, p in orders._asdict().items() if p is not None]
            lines.append(f"orders of {scheme}: {', '.join(known) or 'unknown'}")
        return "\n".join(lines)


@heeds_progress
def convergence(
    product: Product, model: Model, *, schemes: str | Iterable[str] | None = None,
    paths: Iterable[int] | None = None,
    steps: int | Iterable[int] | Callable[[int], float] = math.sqrt, truth: float | None = None,
    seed: int | None = None, sampling: str = "pseudo", reduction: str | Iterable[str] = (),
    threads: int | None = None, progress: bool = False,
) -> Convergence:  # fmt: skip
    """Measure bias, standard error, RMS error and time, for each scheme on each budget.

    Parameters
    ----------
    product, model
        As for `price`, with a single product.
    schemes : str or sequence of str, optional
        By default all of the model's schemes, except the slow "broadie-kaya".
    paths : sequence of int, optional
        The budgets. By default there are four, each four times the last, up to about a second's
        work: 160,000 paths for a scheme that takes steps.
    steps : int, sequence of int or function, default math.sqrt
        For the schemes that are not exact: one count for all budgets, one for each, or a function
        of the paths. The default is Broadie and Kaya's (2006).
    truth : float, optional
        The true price. By default it is from a formula or, with none, a run of the default method.
    seed, sampling, reduction, threads, progress
        As for `price`, but the default is the plain estimator on pseudo-random numbers.

    Returns
    -------
    Convergence
        Each bias is measured by a further run, on Sobol points, which is not in `seconds`.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.Heston(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05)
    >>> study = mc.convergence(mc.European(strike=100, expiry=5), model, seed=1,
    ...                        schemes=["exact", "euler"], paths=[1600, 25600], steps=[10, 20])
    >>> print(f"{study.orders['exact'].work:.1f} {study.runs[-1].bias:.0f}")
    0.5 5
    """
    product, model, seed = checked_product(product), checked_model(model), choose_seed(seed)
    product, model = narrowed_pair(as_of(product, model), model)
    reduction = [*reduction] if is_list(reduction) else reduction  # it is read many times
    if schemes is None:
        schemes = [scheme for scheme in model._schemes if scheme != "broadie-kaya"]
    priced = check_pair(product, model)
    chosen = [choose_options(model, [priced], one, sampling, reduction) for one in _list(schemes)]
    asked = None if paths is None else _list(paths)
    if not chosen or asked == []:
        raise ValueError(f"{'paths' if chosen else 'schemes'} must not be empty")
    steps = [*steps] if isinstance(steps, Iterator) else steps
    plan: list[tuple[str, int, int | None]] = []
    for method in dict.fromkeys(chosen):
        most = MOST_STEPPED
        if method.exact:
            most = default_paths(model, method, EventDates.of([priced], model), 1)
        sizes = asked or [most // 64, most // 16, most // 4, most]
        budgets = [checked_paths(each) for each in sizes]
        for budget, count in zip(budgets, _step_counts(steps, budgets), strict=True):
            plan.append((method.scheme, budget, None if method.exact else count))
    options = Keywords(seed=seed, sampling=sampling, reduction=reduction, threads=threads)
    true, true_error = _truth(product, model, truth, Keywords(seed=seed + 1, threads=threads))

    def measure(scheme: str, paths: int, steps: int | None) -> Run:
        given = options | Keywords(scheme=scheme, paths=paths, steps=steps)
        found, bias, error = price(product, model, **given), 0.0, 0.0
        if not found.exact:
            # The bias of an exercise policy depends on the number of paths.
            more = paths if isinstance(product, EarlyExercise) else max(paths, BIAS_PATHS)
            precise = price(product, model, **(given | Keywords(paths=more, sampling="sobol")))
            bias, error = precise.value - true, math.hypot(precise.stderr, true_error)
        value, stderr, rms = found.value, found.stderr, math.hypot(bias, found.stderr)
        return Run(scheme, found.paths, steps, value, stderr, bias, error, rms, found.seconds)

    runs = [measure(*each) for each in tracked(plan, "Budgets", len(plan))]
    orders = {scheme: _orders([run for run in runs if run.scheme == scheme]) for scheme, *_ in plan}
    return Convergence(runs=runs, orders=orders, truth=true, seed=seed)


def _list(given: object) -> list[object]:
    return list(given) if is_list(given) and isinstance(given, Iterable) else [given]


def _step_counts(steps: object, budgets: Sequence[int]) -> list[int]:
    if callable(steps):
        steps = [max(round(_checks.real("steps", steps(paths))), 1) for paths in budgets]
    counts = _list(steps) if is_list(steps) else [steps] * len(budgets)
    if len(counts) != len(budgets):
        must = f"steps must have one entry for each of the {len(budgets)} budgets"
        raise ValueError(f"{must}, got {len(counts)}")
    return [_checks.whole("steps", count, 1, MOST_STEPS) for count in counts]


def _truth(product: Product, model: Model, given: object, options: Keywords) -> tuple[float, float]:
    """Return the true price and its standard error."""
    if isinstance(given, Estimate):
        return given.value, given.stderr
    if given is not None:
        return _checks.real("truth", given), 0.0
    if (formula := formula_if_any(product, model)) and not formula.error:
        return formula.value, 0.0
    best = price(product, model, **options)
    return best.value, best.stderr


def _orders(runs: Sequence[Run]) -> Orders:
    biased = [run for run in runs if run.steps and abs(run.bias) > SIGNIFICANT * run.bias_stderr]
    time = _order([(run.seconds, run.rms) for run in runs])
    work = _order([(run.paths * (run.steps or 1), run.rms) for run in runs])
    return Orders(time, work, _order([(run.steps or 1, abs(run.bias)) for run in biased]))


def _order(points: Sequence[tuple[float, float]]) -> float | None:
    costs, errors = np.log(np.reshape([each for each in points if min(each) > 0], (-1, 2))).T
    if len(costs) < 2 or np.ptp(costs) < math.log(LEAST_COST_RATIO):
        return None
    return -float(np.polyfit(costs, errors, 1)[0])
