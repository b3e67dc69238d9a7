"""Step the paths, pay them, and average."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from mcpy.cautions import warn
from mcpy.claims import Claim, Sample, check_pair
from mcpy.estimate import Estimate
from mcpy.grids import Timetable, choose_grid, draft_grid, is_exact
from mcpy.models import Model, checked_model
from mcpy.models.model import Floats
from mcpy.options import Method, checked_paths, choose_method, choose_seed
from mcpy.products import Product, checked_product
from mcpy.products.early import Early
from mcpy.products.linear import Linear
from mcpy.progress import tracked
from mcpy.reference.batch import Batch
from mcpy.reference.exercise import Rules, fit_size
from mcpy.reference.history import History, follow
from mcpy.reference.payoffs import payoff
from mcpy.schedules import schedule_of

DEFAULT_PATHS = 2**17
RUN_COST = 2e8  # in the engine's nominal nanoseconds, each of which takes some twenty here
BATCH = 2**15
MOST_KEPT = 2**20  # paths times dates


def _default_paths(product: Product, model: Model, method: Method, steps: object) -> int:
    timetable, paths = Timetable.of([product], model), DEFAULT_PATHS
    while paths > 256:
        lengths = draft_grid(model, method, timetable, steps, paths)[0].lengths
        if paths * model._path_cost("exact" if method.exact else method.scheme, lengths) < RUN_COST:
            break
        paths //= 2
    return paths


def price(
    product: Product,
    model: Model,
    *,
    paths: int | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    steps: int | None = None,
    sampling: str = "auto",
    reduction: str | Iterable[str] = "auto",
) -> Estimate:
    """Price a product with NumPy alone. The options are those of `mcpy.price`.

    Its random numbers are NumPy's, so its result is independent of the compiled one for any seed.
    Both of Heston's exact schemes have one law, and one twin here. `paths` defaults to 2**17,
    or fewer if that would take more than a few seconds. To stay a simple check it samples only at
    random, and its only reduction is "conditional". Early exercise gets a plain regression of its
    own.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> round(mc.reference.price(mc.European(strike=105, expiry=1), model, seed=1).value)
    8
    """
    started = time.perf_counter()
    product, model = checked_product(product), checked_model(model)
    check_pair(product, model)
    method = choose_method(model, [product], scheme, sampling, reduction)
    if sampling not in ("auto", "pseudo"):
        raise ValueError(f"sampling for the reference must be 'auto' or 'pseudo', got {sampling!r}")
    if method.control or method.importance:
        raise ValueError(
            f"reduction for the reference must be 'auto', 'conditional' or (), got {reduction!r}"
        )
    method = method._replace(sampling="pseudo")
    paths, seed = (
        checked_paths(_default_paths(product, model, method, steps) if paths is None else paths),
        choose_seed(seed),
    )
    schedule = None
    if isinstance(product, Early):
        schedule = schedule_of(product, model)
        product = schedule.plain_product(product, model) or product
    claim = Claim.of(product, model, method.conditional, paths)
    simulated = watched = claim.simulated
    grid, warnings = choose_grid(model, method, Timetable.of([simulated], model), steps, paths)
    if method.exact:
        method = method._replace(scheme="exact")
    rng = np.random.default_rng(seed)

    def history(size: int) -> History:
        batch = Batch(model, size, method.conditional, rng)
        return follow(watched, model, batch, grid, method.scheme, seed)

    pay: Callable[[History], Floats] = partial(payoff, simulated)
    if schedule and isinstance(product, Early):
        watched = Linear(dates=tuple(schedule.times.tolist()))
        pay = Rules(product, schedule, history(fit_size(schedule, model))).pay
        today = product._gains(0.0, Batch(model, 1, False, rng).spot)[0] * schedule.rights[0]
        claim = replace(claim, least=float(today), note="least squares", by_rule=True)

    origin, total, squares = None, 0.0, 0.0
    kept = len(grid.lengths) + 1 if watched._continuous else len(watched._dates)
    size = min(max(MOST_KEPT // kept, 64), BATCH)
    for done in tracked(range(0, paths, size), "Reference", -(-paths // size)):
        amounts = pay(history(min(size, paths - done)))
        # Sums are taken from a value near the mean, so that their squares do not cancel.
        origin = float(np.median(amounts)) if origin is None else origin
        with np.errstate(all="ignore"):  # the claim reports an overflow
            total += float(np.sum(amounts - origin))
            squares += float(np.sum((amounts - origin) ** 2))

    error = math.sqrt(max(squares - total * total / paths, 0.0) / (paths - 1) / paths)
    verdict = claim.settle(Sample(paths, (origin or 0.0) + total / paths, error, error))
    for warning in filter(None, [*warnings, verdict.warning]):
        warn(warning)
    exact = is_exact(simulated, model, method)
    how = method.describe(None if exact else len(grid.lengths))
    return Estimate(
        value=verdict.value,
        stderr=verdict.stderr,
        paths=paths,
        seed=seed,
        seconds=time.perf_counter() - started,
        method=", ".join(filter(None, ["NumPy reference", how, claim.note, claim.route])),
        exact=exact and not claim.by_rule,
    )
