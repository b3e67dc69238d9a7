"""Set the compiled, NumPy and analytic prices side by side."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from mcpy import reference
from mcpy.analytic.prices import formula_if_any
from mcpy.base import heeds_progress
from mcpy.base.digits import rounded
from mcpy.base.estimate import Estimate, table_of
from mcpy.base.tables import Table, Tabular
from mcpy.engine.options import Basis, choose_seed, reductions
from mcpy.models import Model, checked_model
from mcpy.parallel.workers import Executor
from mcpy.pricing.price import price
from mcpy.products import EarlyExercise, Product, as_of, checked_product, needs_policy

LIMIT = 4.5  # standard errors: three correct prices fail about once in 50,000 checks
POLICY_LOSS = 0.0015  # the share of a price that the reference's exercise policy typically misses
# Prices with no sampling error still differ by rounding, and by the reference's limit for a tiny
# sigma. This is the allowance, as a share of the price.
ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, repr=False)
class Crosscheck(Tabular):
    """Three prices of one product. It prints as a table.

    Attributes
    ----------
    compiled, reference : Estimate
        From `mcpy.price` and `mcpy.reference.price`.
    analytic : float or None
        From `mcpy.analytic.price`, if there is a formula.
    z_scores : dict
        Differences in standard errors, under the keys "compiled-analytic", "reference-analytic"
        and "compiled-reference". The first two need a formula, and allow for the error of one that
        is approximate.
    ok : bool
        True if every z-score is within 4.5. For a scheme that is not exact, only
        "compiled-reference" counts, because the other two include its bias.
    """

    compiled: Estimate
    reference: Estimate
    analytic: float | None
    z_scores: dict[str, float]

    @property
    def ok(self) -> bool:
        return abs(self._worst_z_score) <= LIMIT

    @property
    def _worst_z_score(self) -> float:
        judged = self.z_scores if self.compiled.exact else ["compiled-reference"]
        return max((self.z_scores[key] for key in judged), key=abs)

    def _table(self) -> Table:
        prices = {"compiled": self.compiled, "reference": self.reference, "analytic": self.analytic}
        verdict = f"{'ok' if self.ok else 'NOT OK'}, with a z-score of {self._worst_z_score:+.3g}"
        return table_of([(name, x) for name, x in prices.items() if x is not None], verdict)

    def __repr__(self) -> str:
        width = max(len(str(self.compiled)), len(str(self.reference)))
        formula = "none" if self.analytic is None else rounded(self.analytic, self.compiled.stderr)
        lines = [f"analytic   {formula}"]
        for name, estimate in (("compiled", self.compiled), ("reference", self.reference)):
            lines.append(f"{name:<10} {estimate!s:<{width}}")
            if (z := self.z_scores.get(f"{name}-analytic")) is not None:
                lines[-1] += f"  z = {z:+.3g}" + ("" if estimate.exact else ", bias included")
        verdict = "ok" if self.ok else f"NOT OK: a z-score is beyond {LIMIT}"
        between = self.z_scores["compiled-reference"]
        return "\n".join([*lines, f"{verdict} (compiled against reference, z = {between:+.3g})"])


@heeds_progress
def crosscheck(
    product: Product, model: Model, *, paths: int | None = None, tol: float | None = None,
    seed: int | None = None, scheme: str = "auto", steps: int | None = None, sampling: str = "auto",
    reduction: str | Iterable[str] = "auto", basis: Basis = "auto", threads: int | None = None,
    executor: Executor | None = None, progress: bool = False,
) -> Crosscheck:  # fmt: skip
    """Price a product by the compiled engine, the NumPy reference and a formula, and compare.

    Parameters
    ----------
    product, model, paths, seed, scheme, steps
        As for `price`, with a single product. Without `paths`, each engine uses its own default.
    reduction : str or sequence of str, default "auto"
        As for `price`. Of the reductions, the reference takes only "conditional".
    tol, sampling, basis, threads, executor, progress
        As for `price`, for the compiled engine alone. The reference always uses pseudo-random
        numbers. For early exercise it has a simpler basis, whose loss the z-score allows for.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> mc.crosscheck(mc.European(strike=100, expiry=10), model, paths=50_000, seed=1).ok
    True
    """
    seed = choose_seed(seed)
    if isinstance(reduction, Iterable) and not isinstance(reduction, str):
        reduction = tuple(reduction)  # it is read twice
    product = as_of(checked_product(product), checked_model(model))
    formula = formula_if_any(product, model)
    compiled = price(
        product, model, paths=paths, tol=tol, seed=seed, scheme=scheme, steps=steps,
        sampling=sampling, reduction=reduction, basis=basis, threads=threads, executor=executor,
    )  # fmt: skip
    if reduction != "auto":
        reduction = ["conditional"] * ("conditional" in reductions(reduction))
    check = reference.price(
        product, model, paths=None if tol else paths, seed=seed, scheme=scheme, steps=steps,
        reduction=reduction,
    )  # fmt: skip
    is_early = isinstance(product, EarlyExercise) or needs_policy(product._under(model))
    has_policy = is_early and not check.exact
    error = math.hypot(check.stderr, POLICY_LOSS * check.value * has_policy)
    z_scores = {}
    if formula:
        z_scores["compiled-analytic"] = _z_score(compiled, formula.value, formula.error)
        z_scores["reference-analytic"] = _z_score(check, formula.value, formula.error)
    z_scores["compiled-reference"] = _z_score(compiled, check.value, error)
    analytic = formula.value if formula else None
    return Crosscheck(compiled=compiled, reference=check, analytic=analytic, z_scores=z_scores)


def _z_score(first: Estimate, second: float, error: float) -> float:
    return (first.value - second) / math.hypot(first.stderr, error, ROUNDING * abs(second), 1e-300)
