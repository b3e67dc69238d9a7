"""Fit an exercise policy, by the method that suits the model and the basis."""

from dataclasses import replace

from mcpy.exercise.basis import Basis
from mcpy.exercise.course import Course
from mcpy.exercise.policy import Fit
from mcpy.exercise.quadrature import fit_by_quadrature
from mcpy.exercise.regression import fit_by_regression
from mcpy.exercise.stage import Settings


def fit(
    course: Course, basis: Basis, settings: Settings, priced: int, *, everywhere: bool = False
) -> Fit:
    """The policy for a run of so many `priced` paths.

    If `everywhere`, it must also hold far from today's risk-neutral paths, as a regression's does.
    """
    if course.by_quadrature:
        try:
            return fit_by_quadrature(course, everywhere)
        except Exception:
            # A user's payoff, such as one read from a table, need not be defined where the grid
            # goes and no path does. Any other fault of it will come up again.
            if not course.product._in_python:
                raise
        course = replace(course, by_quadrature=False)
    return fit_by_regression(course, basis, settings, priced)
