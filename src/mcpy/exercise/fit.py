"""Fit an exercise policy, by the method that suits the model and the basis."""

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
        return fit_by_quadrature(course, everywhere)
    return fit_by_regression(course, basis, settings, priced)
