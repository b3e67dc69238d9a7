"""Fit an exercise policy, by the method that suits the model and the basis."""

from dataclasses import replace

from mcpy.engine.options import SimulationOptions
from mcpy.exercise.policy import FittedPolicy
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.quadrature import fit_by_quadrature
from mcpy.exercise.regression import fit_by_regression
from mcpy.products.capabilities import UserFunction


def fit_policy(
    problem: StoppingProblem, options: SimulationOptions, priced: int, *, everywhere: bool = False
) -> FittedPolicy:
    """Return the policy for a run of so many `priced` paths.

    If `everywhere`, it must also hold far from today's risk-neutral paths, as a regression's does.
    """
    if problem.by_quadrature:
        try:
            return fit_by_quadrature(problem, everywhere)
        except Exception:
            # A user's payoff, such as one read from a table, need not be defined where the grid
            # goes and no path does. Any other fault in it is raised again by the regression.
            if not isinstance(problem.product, UserFunction):
                raise
        problem = replace(problem, by_quadrature=False)
    return fit_by_regression(problem, options, priced)
