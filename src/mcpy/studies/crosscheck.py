"""Set the compiled, NumPy and analytic prices side by side."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from mcpy import analytic, reference
from mcpy.estimate import Estimate, rounded
from mcpy.models import Model
from mcpy.options import choose_seed
from mcpy.pricing.price import price
from mcpy.products import Product

LIMIT = 4.5  # standard errors: three right prices fail about once in 50,000 checks


@dataclass(frozen=True, kw_only=True, repr=False)
class Crosscheck:
    """Three prices of one product. It prints as a table.

    Attributes
    ----------
    compiled, reference : Estimate
        From `mcpy.price` and `mcpy.reference.price`.
    analytic : float
        From `mcpy.analytic.price`.
    z_scores : dict
        Differences in standard errors, under the keys "compiled-analytic", "reference-analytic"
        and "compiled-reference".
    ok : bool
        True if every z-score is within 4.5.
    """

    compiled: Estimate
    reference: Estimate
    analytic: float
    z_scores: dict[str, float]

    @property
    def ok(self) -> bool:
        return all(abs(z) <= LIMIT for z in self.z_scores.values())

    def __repr__(self) -> str:
        width = max(len(str(self.compiled)), len(str(self.reference)))
        lines = [f"analytic   {rounded(self.analytic, self.compiled.stderr)}"]
        for name, estimate in (("compiled", self.compiled), ("reference", self.reference)):
            z = self.z_scores[f"{name}-analytic"]
            lines.append(f"{name:<10} {estimate!s:<{width}}  z = {z:+.3g}")
        verdict = "ok" if self.ok else f"NOT OK: a z-score is beyond {LIMIT}"
        between = self.z_scores["compiled-reference"]
        return "\n".join([*lines, f"{verdict} (compiled against reference, z = {between:+.3g})"])


def crosscheck(
    product: Product,
    model: Model,
    *,
    paths: int | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    steps: int | None = None,
    sampling: str = "auto",
    reduction: str | Iterable[str] = "auto",
    threads: int | None = None,
) -> Crosscheck:
    """Price a product by the compiled engine, the NumPy reference and a formula, and compare.

    The options are those of `price`. Without `paths`, each simulation uses its own default.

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
    formula = analytic.price(product, model)
    compiled = price(
        product, model, paths=paths, seed=seed, scheme=scheme, steps=steps, sampling=sampling,
        reduction=reduction, threads=threads,
    )  # fmt: skip
    twin = reference.price(
        product, model, paths=paths, seed=seed, scheme=scheme, steps=steps, sampling=sampling,
        reduction=reduction,
    )  # fmt: skip

    def z(difference: float, *errors: float) -> float:
        # Prices with no sampling error still differ by rounding, and by the reference's limit
        # for a tiny sigma.
        return difference / math.hypot(*errors, 1e-9 * abs(formula), 1e-300)

    return Crosscheck(
        compiled=compiled,
        reference=twin,
        analytic=formula,
        z_scores={
            "compiled-analytic": z(compiled.value - formula, compiled.stderr),
            "reference-analytic": z(twin.value - formula, twin.stderr),
            "compiled-reference": z(compiled.value - twin.value, compiled.stderr, twin.stderr),
        },
    )
