"""The estimator of a traced product with decisions: a contract with options, or one with states."""

from dataclasses import replace
from functools import partial
from typing import cast

from mcpy.engine.options import SimulationOptions
from mcpy.estimators.estimator import Estimator
from mcpy.exercise.contract_policy import fit_contract
from mcpy.exercise.regressed import RegressedPolicy
from mcpy.exercise.switching_policy import fit_switching
from mcpy.models import Model
from mcpy.products import PathProduct, Product
from mcpy.products.compiled import CompiledContract
from mcpy.products.switching_problem import SwitchingProblem


def with_policy(
    product: PathProduct, options: SimulationOptions, priced: int, *, everywhere: bool = False
) -> RegressedPolicy:
    """Return the product with a policy for a run of so many `priced` paths, and no hedges.

    A policy that is wanted `everywhere` may be followed far from the risk-neutral paths.
    """
    if options.basis not in ("auto", "cells"):
        raise ValueError(
            f"basis must be 'auto' for {product._brief}, whose regression takes its variables "
            f"from the contract itself, got {options.basis!r}"
        )
    if isinstance(product, SwitchingProblem):
        return fit_switching(product, options, priced, everywhere=everywhere)
    return fit_contract(cast(CompiledContract, product), options, priced)


def regressed_estimator(
    product: PathProduct, model: Model, options: SimulationOptions, paths: int, *,
    everywhere: bool = False,
) -> Estimator:  # fmt: skip
    followed = with_policy(product, options, paths, everywhere=everywhere)
    return _estimator(followed.with_hedges(options.control is not False), model, options, paths)


def _estimator(
    followed: RegressedPolicy, model: Model, options: SimulationOptions, paths: int
) -> Estimator:
    estimator = followed.described(Estimator.of(followed, model, False, paths))
    return replace(estimator, by_policy=True, rebuild=partial(_refitted, followed, options, paths))


def _refitted(
    base: RegressedPolicy, options: SimulationOptions, paths: int, product: Product, model: Model
) -> Estimator:
    """Fit the policy again for a bump. Held fixed, it would pass its errors on at first order."""
    followed = base.fit_alike(cast(PathProduct, product), options, paths)
    return _estimator(followed, model, options, paths)
