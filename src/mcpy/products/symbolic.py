"""A product's terms with symbols in place of its amounts, as an adjoint run needs them."""

import copy
from abc import abstractmethod
from functools import partial

import numpy as np
from scipy.special import ndtr

from mcpy.base import Unit
from mcpy.models import Model
from mcpy.products.inputs import shape_of
from mcpy.products.product import Product
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.context import Context, Operand
from mcpy.tracing.tracer import Params, trace_of
from mcpy.tracing.values import is_vector

# These stand for a price and a variance of 0, so that no logarithm or score is NaN.
LEAST_PRICE, LEAST_VARIANCE = 1e-200, 1e-60


class HasTerms(Product):
    """The capability of a product whose payments can be written as a contract's are."""

    @abstractmethod
    def _terms(self, c: Context) -> None:
        """Make the payments of one path. Any of the `_symbolic_fields` may be a symbol."""

    def _conditional_terms(self, c: Context, signed: bool) -> None:
        """Make the payments of a `ConditionalPayoff` under the conditional estimator."""
        raise NotImplementedError

    @property
    def _symbolic_fields(self) -> Params:
        """The value of each field that a Greek may move, but for the dates."""
        return {
            name: value
            for name, parameter, value in self._parameters()
            if parameter.scale and parameter.unit is not Unit.DATE
            and isinstance(value, float | tuple) and value != ()
        }  # fmt: skip

    def _terms_of_symbols(self, c: Context, **symbols: Operand) -> None:
        self._holding_symbols(symbols)._terms(c)

    def _conditional_terms_of_symbols(self, signed: bool, c: Context, **symbols: Operand) -> None:
        self._holding_symbols(symbols)._conditional_terms(c, signed)

    def _holding_symbols(self, symbols: dict[str, Operand]) -> "HasTerms":
        other = copy.copy(self)
        vars(other).update({name: tuple(x) if is_vector(x) else x for name, x in symbols.items()})
        return other

    def _symbolic_compilation(self, model: Model, conditional: bool) -> Compilation:
        """Return the program whose params are the `_symbolic_fields`."""
        given_all_else = partial(self._conditional_terms_of_symbols, model._signed)
        terms = given_all_else if conditional else self._terms_of_symbols
        return Compilation.of(trace_of(terms, self._symbolic_fields, shape_of(model)))


def exercise_score(
    mean: Operand, strike: Operand, variance: Operand, side: int, signed: bool
) -> tuple[Operand, Operand]:
    """Return the normal score of ending in the money, and the standard deviation.

    The price is normal if it is `signed`, and otherwise lognormal. A price of 0 is neither above a
    strike of 0 nor below it.
    """
    std_dev = np.sqrt(variance + LEAST_VARIANCE)
    if signed:
        return side * (mean - strike) / std_dev, std_dev
    least_strike = LEAST_PRICE * 1e50**side
    distance = np.log(np.maximum(mean, LEAST_PRICE)) - np.log(np.maximum(strike, least_strike))
    return side * (distance / std_dev - std_dev / 2), std_dev


def option_value(
    mean: Operand, strike: Operand, variance: Operand, side: int, signed: bool
) -> Operand:
    """Return Bachelier's formula for a price that is `signed`, and otherwise Black's."""
    score, std_dev = exercise_score(mean, strike, variance, side, signed)
    if signed:
        return std_dev * (score * ndtr(score) + np.exp(-0.5 * score * score) / np.sqrt(2 * np.pi))
    return side * (mean * ndtr(score + side * std_dev) - strike * ndtr(score))
