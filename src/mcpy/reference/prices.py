"""Step the paths, pay them, and average."""

import time
from collections.abc import Iterable

import numpy as np

from mcpy.claims import Claim, check_pair
from mcpy.estimate import Estimate
from mcpy.models import Model, checked_model
from mcpy.options import checked_paths, choose_grid, choose_method, choose_seed
from mcpy.products import Product, checked_product
from mcpy.reference.batch import Batch
from mcpy.reference.payoffs import payoff
from mcpy.reference.steps import walk

DEFAULT_PATHS = 2**17
BATCH = 2**15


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
    Both of Heston's exact schemes have one law, and one twin here. `paths` defaults to 2**17.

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
    method = choose_method(model, product._dates[-1], scheme, sampling, reduction)
    paths, seed = checked_paths(DEFAULT_PATHS if paths is None else paths), choose_seed(seed)
    claim = Claim.of(product, model, method.conditional, paths)
    grid = choose_grid(model, method, product._dates, steps, paths)
    if method.exact:
        method = method._replace(scheme="exact")

    rng = np.random.default_rng(seed)
    origin, total, squares = None, 0.0, 0.0
    for done in range(0, paths, BATCH):
        batch = Batch(model, min(BATCH, paths - done), method.conditional, rng)
        for _ in walk(model, batch, grid.lengths, method.scheme):
            pass  # these products look at the last date alone
        amounts = payoff(claim.simulated, batch)
        # Sums are taken from a value near the mean, so that their squares do not cancel.
        origin = float(np.median(amounts)) if origin is None else origin
        total += float(np.sum(amounts - origin))
        squares += float(np.sum((amounts - origin) ** 2))

    return claim.settle(
        paths,
        (origin or 0.0) + total / paths,
        max(squares - total**2 / paths, 0.0),
        seed=seed,
        seconds=time.perf_counter() - started,
        method=f"NumPy reference, {method.describe(grid)}",
        exact=method.exact,
    )
