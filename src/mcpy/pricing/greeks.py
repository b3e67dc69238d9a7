"""Derivatives of the price, each with its own standard error."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from mcpy.engine.plan import Floats
from mcpy.estimate import Estimate
from mcpy.models import Model
from mcpy.pricing import regression
from mcpy.pricing.attempt import Attempt, Order, Setup
from mcpy.pricing.budget import fill, take_order
from mcpy.pricing.bumps import GREEKS, Bump, Greek, find_greek
from mcpy.pricing.differences import NARROW, Reach, Stencil, choose_stencil
from mcpy.pricing.scenarios import Scenario, unit_prices
from mcpy.products import Product, checked_product


def greeks(
    product: Product,
    model: Model,
    which: str | Iterable[str] = GREEKS,
    *,
    paths: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    steps: int | None = None,
    sampling: str = "auto",
    reduction: str | Iterable[str] = "auto",
    threads: int | None = None,
) -> dict[str, Estimate | list[Estimate]]:
    """Estimate derivatives of a product's price. Each is per 1.0, and not per 1%.

    Parameters
    ----------
    product, model
    which : str or sequence of str
        Any of the following.

        - "delta" and "gamma", by the spot.
        - "vega", by `vol`. Under stochastic volatility it is by the root of `v0`, and under
          Empirical by the returns' deviation over a year.
        - "theta", per year as today advances and the model stays as it is.
        - "rho", by `rate`.
        - "model.kappa", "product.strike" and the like, by any field that holds a number.

        A curve shifts in parallel, and "model.corr" moves every pair at once.
    paths, tol, seed, scheme, steps, sampling, reduction, threads
        As for `price`. `tol` applies to every Greek. Each takes two to six runs of `paths`.

    Returns
    -------
    dict
        An `Estimate` under each name. A field that holds a list gives a list of them, and so do
        delta, gamma and vega under MultiGBM.

    Notes
    -----
    Every run has the same draws, with counts and gamma variates by inversion so that they stay
    common. Where each path's payment moves continuously, the derivative is that of the path.
    Elsewhere it is a difference of five or seven points, whose own error is in `stderr`.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> found = mc.greeks(mc.European(strike=105, expiry=1), model, paths=2**17, seed=1)
    >>> round(found["delta"].value, 2), round(found["gamma"].value, 3), round(found["vega"].value)
    (0.54, 0.02, 40)
    """
    products = [checked_product(product)]
    order = take_order(products, model, seed, scheme, steps, sampling, reduction, threads)
    names = [which] if isinstance(which, str) or not isinstance(which, Iterable) else list(which)
    wanted = list(
        {(each := find_greek(name, product, model)).name: each for name in names}.values()
    )
    # There is more to do than for a price, so the default allows a few seconds.
    runs = (1 + 3 * sum(len(greek.bumps) for greek in wanted)) / 4
    estimates = iter(fill(order, partial(_attempt, order, wanted), paths, tol, runs))
    found = {greek.name: [next(estimates) for _ in greek.bumps] for greek in wanted}
    return {each.name: found[each.name] if each.is_list else found[each.name][0] for each in wanted}


def _attempt(order: Order, wanted: Sequence[Greek], paths: int) -> Attempt:
    runs = _Runs(order, Setup.of(order, paths, common=True))
    estimates = [runs.derivative(greek, *each) for greek in wanted for each in greek.bumps]
    return Attempt(estimates, runs.warnings)


class _Runs:
    """The runs of one product on one set of draws, each made at most once."""

    def __init__(self, order: Order, setup: Setup) -> None:
        self.order, self.setup, self.claim = order, setup, setup.job.claims[0]
        outcome = setup.job.run(setup.draws)[0]
        self.centre = unit_prices(self.claim, outcome)
        sample = setup.sample(outcome)[0]
        self.verdict = self.claim.settle(sample)
        self.one_path = self.claim.scale * sample.plain_error / math.sqrt(sample.paths)
        self.scenarios: dict[tuple[object, float], Scenario] = {}
        self.prices: dict[tuple[object, float], Floats] = {}
        self.refusals: dict[object, str] = {}
        self.warnings = setup.warnings + ([self.verdict.warning] if self.verdict.warning else [])

    def allows(self, key: object, bump: Bump, change: float) -> bool:
        try:
            if (key, change) not in self.scenarios:
                self.scenarios[key, change] = Scenario(self.order, self.setup, bump.move(change))
        except ValueError as error:
            self.refusals.setdefault(key, str(error))
        return (key, change) in self.scenarios

    def at(self, key: object, change: float) -> Floats:
        if change and (key, change) not in self.prices:
            self.prices[key, change] = self.scenarios[key, change].run()
        return self.prices[key, change] if change else self.centre

    def reach(self, greek: Greek, bump: Bump) -> Reach | None:
        """That of a wide difference, or None where each path has a derivative."""
        product, model, job = self.claim.simulated, self.claim.model, self.setup.job
        # Only where the variance is sure does a bridge's chance of crossing change gently.
        watched = product._clearance(model._spots[0], model._signed) < math.inf
        rough = (product._jumps and not job.method.conditional) or (
            watched and not (model._is_gaussian and model._is_lognormal)
        )
        if greek.order == 1 and bump.smooth and not (rough or product._jumps):
            return None
        paths, steps = self.setup.draws.design.paths, len(job.grid.lengths)
        return Reach.of(paths, rough or not bump.smooth, steps)

    def stencil(self, greek: Greek, key: object, bump: Bump) -> Stencil:
        choose = partial(choose_stencil, bump, greek.order, self.reach(greek, bump))
        allows = partial(self.allows, key, bump)
        found = choose(allows)
        if found is None:
            raise ValueError(
                f"which must hold only what can be moved, got {greek.name!r}: {self.refusals[key]}"
            )
        regimes = {self.scenarios[key, each].regime for each in found.changes.tolist() if each}
        if len(regimes) == 1:
            return found
        # Exactly at a corner, as with a lookback struck at the spot, take the mean of both sides.
        above, below = choose(lambda x: x > 0 and allows(x)), choose(lambda x: x < 0 and allows(x))
        if greek.name == "theta" and above:  # but today moves only one way
            return above
        return above.averaged(below) if above and below else found

    def derivative(self, greek: Greek, key: object, bump: Bump) -> Estimate:
        stencil = self.stencil(greek, key, bump)
        prices = np.array([self.at(key, change) for change in stencil.changes.tolist()])
        prices -= prices[0].copy()  # so that a price that does not move gives exactly 0
        self.scenarios.clear()  # each holds a whole model
        units = (stencil.weights[:, None, None] * prices).sum(axis=0)
        fit = regression.fit(units[0], units[1:], self.setup.draws.design.sizes())

        doubt = abs(float((stencil.doubts * prices[:, 0].mean(axis=1)).sum()))
        if self.claim.model._total_variance(self.claim.outlook.time) == 0 == fit.stderr and (
            doubt * bump.scale**greek.order > 1e-9 * (abs(prices).max() + abs(self.verdict.value))
        ):
            self.warnings.append(
                f"the {greek.name} of {self.claim.product._brief} may not exist: nothing is "
                "random, and the payoff has a corner or a step there"
            )
        doubt += NARROW**2 * abs(fit.mean) * stencil.pathwise
        rounding = 2e-15 * abs(self.verdict.value) * abs(stencil.weights).sum() * prices.any()
        # Paths that the price's run may have missed are missing from its derivatives too.
        unseen = self.verdict.floor / bump.scale**greek.order
        if not (bump.smooth or self.claim.model._is_gaussian) and prices.any():
            # A count may change on so few paths that the run has none, yet each would weigh much.
            unseen = max(unseen, self.one_path * float(abs(stencil.weights).sum()))
        stderr = max(math.hypot(fit.stderr, doubt), float(rounding), unseen)
        if not math.isfinite(fit.mean + stderr):
            raise OverflowError(f"the {greek.name} of {self.claim.product._brief} overflows")
        how = "pathwise" if stencil.pathwise else "differences on common random numbers"
        return self.setup.estimate(self.order, self.claim, fit.mean, stderr, fit.controls, how)
