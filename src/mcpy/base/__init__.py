"""What every layer shares: parameters and their checks, results, warnings and progress."""

from mccore import _checks
from mccore._brief import brief, brief_repr
from mcpy.base.arrays import Complexes, Flags, Floats, Indices
from mcpy.base.estimate import Estimate
from mcpy.base.observables import MultiAsset, Observables, Row, forwards_of, has_random_rates
from mcpy.base.parameters import LARGEST_AMOUNT, PERCENTAGE, Form, Parameter, Scale, Unit, is_list
from mcpy.base.paths import Paths
from mcpy.base.progress import heeds_progress, tracked
from mcpy.base.terms import checked_instance, fields_of, with_article
from mcpy.base.warnings import warn
