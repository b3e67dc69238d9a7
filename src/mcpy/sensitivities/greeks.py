"""Derivatives of the price, each with its own standard error."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from mcpy.base import Estimate, heeds_progress, tracked
from mcpy.engine.options import Basis
from mcpy.models import Model
from mcpy.parallel.workers import Executor
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.pricing.run import PricingRun, Results, choose_estimators
from mcpy.products import Product, checked_product
from mcpy.products.compatibility import narrowed
from mcpy.sensitivities.bumps import GREEKS, Greek, find_greek, has_vega
from mcpy.sensitivities.derivatives import Differentiator
from mcpy.sensitivities.thresholds import PROBE

# A bump takes about three runs, and by default the Greeks may take as long as four prices.
RUNS_PER_BUMP, BUDGET_IN_PRICES = 3, 4


@heeds_progress
def greeks(
    product: Product, model: Model, which: str | Iterable[str] = GREEKS, *,
    paths: int | None = None, tol: float | None = None, seed: int | None = None,
    scheme: str = "auto", steps: int | None = None, sampling: str = "auto",
    reduction: str | Iterable[str] = "auto", basis: Basis = "auto", threads: int | None = None,
    executor: Executor | None = None, progress: bool = False,
) -> dict[str, Estimate | list[Estimate]]:  # fmt: skip
    """Estimate derivatives of a product's price. Each is per 1.0, and not per 1%.

    Parameters
    ----------
    product, model
        As for `price`, with a single product.
    which : str or sequence of str
        Any of the following.

        - "delta" and "gamma", with respect to the spot.
        - "vega", with respect to `vol`, to the square root of `v0` under stochastic volatility, or
          to the annual standard deviation of the returns under Empirical. A `Process` has one
          only if it has a row "variance" or "vol", or else a param "vol".
        - "theta", per year as today advances and the model stays as it is.
        - "rho", with respect to `rate`. In a `Market`, all domestic rates move together.
        - "model.kappa", "product.strike" and the like, with respect to any numerical field,
          or to any of a contract's `params`. A market has "model.SPX.kappa", "model.short_rate.vol"
          and "model.quanto.SPX.corr".

        A curve shifts in parallel, and "model.corr" moves every pair at once.
    paths, tol, seed, scheme, steps, sampling, reduction, basis, threads, executor, progress
        As for `price`. `tol` applies to every Greek. Each takes two to six runs of `paths`.

    Returns
    -------
    dict
        An `Estimate` under each name. A field that holds a list gives a list of them, and so do
        delta, gamma and vega under MultiGBM and Market.

    Warns
    -----
    RuntimeWarning
        As for `price`, and if the default number of paths leaves a Greek that is mostly noise.

    Notes
    -----
    The bumped runs use common random numbers, with counts and gamma variates drawn by inversion so
    that they stay common. Where each path's payoff is continuous, the derivative is pathwise.
    Elsewhere it is a difference of five or seven points, whose truncation error is in `stderr`.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> found = mc.greeks(mc.European(strike=105, expiry=1), model, paths=2**17, seed=1)
    >>> round(found["delta"].value, 2), round(found["gamma"].value, 3), round(found["vega"].value)
    (0.54, 0.02, 40)
    """
    names = [which] if isinstance(which, str) or not isinstance(which, Iterable) else list(which)
    # A weight of 0 leaves its asset out of a price, but not out of that weight's derivative.
    requested = partial(
        make_request, [checked_product(product)], model, seed=seed, steps=steps, sampling=sampling,
        reduction=reduction, basis=basis, threads=threads, executor=executor,
        whole=any(isinstance(name, str) and name == "product.weights" for name in names),
    )  # fmt: skip
    request = requested(scheme=scheme)
    if which is GREEKS and not has_vega(model):
        names.remove("vega")
    wanted = {(each := find_greek(name, product, model)).name: each for name in names}.values()
    if scheme == "auto" and (needed := _scheme_for_bumps(request, wanted)):
        request = requested(scheme=needed)
    runs = (1 + RUNS_PER_BUMP * sum(len(greek.bumps) for greek in wanted)) / BUDGET_IN_PRICES
    run = partial(_estimate_greeks, wanted, paths is None and tol is None)
    estimates = iter(within_budget(request, paths, tol, run, runs).announced())
    found = {greek.name: [next(estimates) for _ in greek.bumps] for greek in wanted}
    return {each.name: found[each.name] if each.is_list else found[each.name][0] for each in wanted}


def _scheme_for_bumps(request: PricingRequest, wanted: Iterable[Greek]) -> str | None:
    """Return the scheme that a market needs once a correlation is no longer 0, if it is another."""
    for greek in wanted if request.kept is not None and request.options.exact else ():
        for bump in greek.bumps if greek.name not in GREEKS else ():
            with suppress(ValueError):
                product, model, _ = bump.move(PROBE * bump.scale)
                schemes = narrowed([product], model, request.kept)[1]._schemes
                if request.options.scheme not in schemes:
                    return next(iter(schemes))
    return None


def _estimate_greeks(
    wanted: Iterable[Greek], by_default: bool, request: PricingRequest, paths: int
) -> Results:
    run = PricingRun.prepare(request, choose_estimators(request, paths), paths, common=True)
    runs, bumps = Differentiator(run), [(greek, bump) for greek in wanted for bump in greek.bumps]
    estimates = [runs.derivative(*each) for each in tracked(bumps, "Greeks", len(bumps))]
    noisy = {
        greek.name: (needed, estimate)
        for (greek, bump), estimate in zip(bumps, estimates, strict=True)
        if by_default and (needed := runs.paths_needed(greek, bump, estimate))
    }
    if noisy and not runs.price_warning:
        found = ", ".join(f"{name} {estimate}" for name, (_, estimate) in noisy.items())
        needs = ", ".join(f"{needed:.0e} for {name}" for name, (needed, _) in noisy.items())
        runs.warnings.append(
            f"the default of {estimates[0].paths:,} paths leaves mostly noise in {found}. Ask for "
            f"fewer Greeks in `which`, or for more `paths`: about {needs}."
        )
    return Results(estimates, runs.warnings)
