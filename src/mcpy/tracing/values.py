"""Symbolic values: what a contract's function computes with while it is traced.

A `Value` is one number on each path, and a `Vector` is a short list of them. Python's operators add
nodes to the graph here, and NumPy's functions do so through `functions.py`.
"""

import numbers
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, ClassVar, NoReturn, cast

import numpy as np

from mccore.program.graph import Op
from mcpy.base import brief
from mcpy.tracing.errors import ContractError
from mcpy.tracing.graph import ABSENT, Graph

Operand = Any  # a Value, a Vector, a number, or a list or an array of numbers and Values
Method = Callable[[Any, Any], Any]

LONGEST_PRODUCT = 64  # the highest whole power that is worked out by multiplying
_WHERE, _OR = int(Op.WHERE), int(Op.OR)
_NUMBERS = {float, int, bool, np.float64}  # the usual kinds, which are quick to test for
_PARAMETERS = " The same holds for `params`, so pass a switch, a count or a date in `fixed`."


class Symbolic:
    """What values and vectors share: NumPy's dispatch, and the refusals that teach."""

    __slots__ = ()
    dispatch: ClassVar[Callable[[Any, str, Sequence[Any], dict[str, Any]], Any]]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:  # noqa: ANN401
        return Symbolic.dispatch(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, _: Any, inputs: Any, keywords: Any) -> Any:  # noqa: ANN401
        return Symbolic.dispatch(function, "__call__", inputs, keywords)

    def __bool__(self) -> NoReturn:
        raise ContractError(
            "Python's if, and, or, not, max and min cannot act on a simulated value, as the "
            "function runs once for all paths. Use np.where, & | ~, np.maximum and np.minimum. "
            "NumPy and SciPy use `if` too, on a plain list or array of such values: make it a "
            f"vector first, as in np.stack([...]).max().{self._advice()}"
        )

    def __float__(self) -> NoReturn:
        raise ContractError(
            "a simulated value cannot become a plain number, as the math module, float, int, round "
            "and an array of floats need. Use NumPy's functions, such as np.exp and np.floor, and "
            f"collect values in a list for np.stack.{self._advice()}"
        )

    __index__ = __int__ = __float__

    def __round__(self, digits: int | None = None) -> NoReturn:
        self.__float__()

    def _advice(self) -> str:
        return "" if any(each.date for each in items_of(self)) else _PARAMETERS

    def _fold(self, combine: Method, axis: int | None) -> "Value":
        if axis not in (None, -1) and not (axis == 0 and isinstance(self, Vector)):
            raise ContractError(
                f"there is no axis {brief(axis)}, as the function is for one path. For the greater "
                "or the lesser of two values, use np.maximum or np.minimum."
            )
        if not (items := items_of(self)):
            raise ContractError("the vector is empty")
        result: Value = reduce(combine, items)
        return result

    def min(self, axis: int | None = None) -> "Value":
        return self._fold(Value.minimum, axis)

    def max(self, axis: int | None = None) -> "Value":
        return self._fold(Value.maximum, axis)

    def sum(self, axis: int | None = None) -> "Value":
        return self._fold(operator.add, axis)

    def prod(self, axis: int | None = None) -> "Value":
        return self._fold(operator.mul, axis)

    def mean(self, axis: int | None = None) -> "Value":
        result: Value = self.sum(axis) / len(items_of(self))
        return result

    def any(self, axis: int | None = None) -> "Value":
        return self._fold(operator.or_, axis)

    def all(self, axis: int | None = None) -> "Value":
        return self._fold(operator.and_, axis)

    def clip(self, min: Operand = None, max: Operand = None) -> Operand:
        return clip(self, min, max)

    def dot(self, other: Operand) -> Operand:
        return np.dot(cast(Any, self), other)

    def var(self, *, ddof: int = 0) -> Operand:
        return np.var(cast(Any, self), ddof=ddof)

    def std(self, *, ddof: int = 0) -> Operand:
        return np.std(cast(Any, self), ddof=ddof)

    def astype(self, kind: type) -> Operand:
        """A condition is a number already."""
        if kind is bool:
            return broadcast(Value.condition, self)
        if np.dtype(kind).kind != "f" and not all(each.is_flag for each in items_of(self)):
            raise ContractError("only a condition can become a whole number. Use np.floor.")
        return self


def _binary(op: int, identity: float | None = None, *, swapped: bool = False) -> Method:
    """Return the method for an operation. A constant operand equal to `identity` folds away."""
    op, compares = int(op), Op.LESS <= op <= Op.EQUAL
    keeps_flags = op in (Op.MULTIPLY, Op.MAXIMUM, Op.MINIMUM)

    def method(self: "Value", other: Operand) -> Operand:
        graph = self.graph
        if type(other) is not Value or other.graph is not graph:
            if is_vector(other):
                return Vector([method(self, each) for each in items_of(other)])
            other = lift(graph, other)
        if identity is not None and other.constant == identity:
            return self
        date = self.date if self.date > other.date else other.date
        a, b = (other.node, self.node) if swapped else (self.node, other.node)
        is_flag = compares or (keeps_flags and self.is_flag and other.is_flag)
        return Value(graph, graph.add((op, a, b, ABSENT, 0, date)), date, is_flag)

    return method


def _itemwise(method: Method) -> Method:
    """Let a method of two values take a number or a vector as its second."""

    def general(self: "Value", other: Operand) -> Operand:
        if is_vector(other):
            return Vector([general(self, each) for each in items_of(other)])
        return method(self, lift(self.graph, other))

    return general


class Value(Symbolic):
    """A node of the graph. A flag is a condition, and so is 1 or 0."""

    __slots__ = "constant", "date", "graph", "is_flag", "node"

    def __init__(
        self, graph: Graph, node: int, date: float, is_flag: bool = False,
        constant: float | None = None,
    ) -> None:  # fmt: skip
        self.graph, self.node, self.date = graph, node, date
        self.is_flag, self.constant = is_flag, constant

    def __repr__(self) -> str:
        return f"<a simulated {'condition' if self.is_flag else 'value'}, known at {self.date:g}>"

    def __format__(self, spec: str) -> str:
        return repr(self)

    def unary(self, op: int, k: int = 0) -> "Value":
        node = self.graph.add((int(op), self.node, ABSENT, ABSENT, k, self.date))
        return Value(self.graph, node, self.date, op == Op.NOT)

    __add__ = __radd__ = _binary(Op.ADD, 0)
    __mul__ = __rmul__ = _binary(Op.MULTIPLY, 1)
    __sub__, _taken_from = _binary(Op.SUBTRACT, 0), _binary(Op.SUBTRACT, swapped=True)
    __truediv__, __rtruediv__ = _binary(Op.DIVIDE, 1), _binary(Op.DIVIDE, swapped=True)
    __lt__, __gt__ = _binary(Op.LESS), _binary(Op.LESS, swapped=True)
    __le__, __ge__ = _binary(Op.LESS_EQUAL), _binary(Op.LESS_EQUAL, swapped=True)
    __eq__ = _binary(Op.EQUAL)
    __rpow__, _power = _binary(Op.POWER, swapped=True), _binary(Op.POWER, 1)
    _greater, _lesser = _binary(Op.MAXIMUM, -np.inf), _binary(Op.MINIMUM, np.inf)

    def __rsub__(self, other: Operand) -> Operand:
        is_negation = self.is_flag and type(other) in _NUMBERS and other == 1
        return ~self if is_negation else self._taken_from(other)

    def __ne__(self, other: Operand) -> Operand:
        return ~(self == other)

    def __neg__(self) -> Operand:
        return self * -1.0

    def __pos__(self) -> "Value":
        return self

    def __abs__(self) -> "Value":
        return self.unary(Op.ABSOLUTE)

    def __invert__(self) -> "Value":
        return self._as_flag("~").unary(Op.NOT)

    def __floordiv__(self, other: Operand) -> Operand:
        return np.floor(self / other)

    def __rfloordiv__(self, other: Operand) -> Operand:
        return np.floor(other / self)

    def __mod__(self, other: Operand) -> Operand:
        return self - self // other * other

    def __rmod__(self, other: Operand) -> Operand:
        return other - other // self * self

    def __pow__(self, other: Operand) -> Operand:
        exponent = None if is_vector(other) else lift(self.graph, other).constant
        if exponent == 0.5:
            return self.sqrt()
        if exponent is None or not (exponent.is_integer() and 2 <= exponent <= LONGEST_PRODUCT):
            return self._power(other)
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    # An array of objects calls these three by name.
    def exp(self) -> "Value":
        return self.unary(Op.EXP)

    def log(self) -> "Value":
        return self.unary(Op.LOG)

    def sqrt(self) -> "Value":
        return self.unary(Op.SQRT)

    def maximum(self, other: "Value") -> Operand:
        return self | other if self.is_flag and other.is_flag else self._greater(other)

    def minimum(self, other: "Value") -> Operand:
        return self & other if self.is_flag and other.is_flag else self._lesser(other)

    def condition(self) -> "Value":
        """Return the flag that is set where this is not 0."""
        if self.is_flag:
            return self
        flag: Value = self != 0 if self.constant is None else lift(self.graph, 1)
        return flag

    def choose(self, then: "Value", otherwise: "Value") -> "Value":
        flag = self.condition()
        if flag.constant is not None or then.node == otherwise.node:
            return otherwise if flag.constant == 0 else then
        date = max(flag.date, then.date, otherwise.date)
        node = self.graph.add((_WHERE, flag.node, then.node, otherwise.node, 0, date))
        return Value(self.graph, node, date, then.is_flag and otherwise.is_flag)

    def _as_flag(self, symbol: str) -> "Value":
        if self.constant in (-1, -2):  # which Python makes of ~False and ~True
            return lift(self.graph, self.constant == -1)
        if not self.is_flag:
            raise ContractError(
                f"{symbol} takes conditions, got a number. It binds tighter than a comparison, so "
                "write (a > b) & (c > d)."
            )
        return self

    def _and(self, other: "Value") -> Operand:
        a, b = self._as_flag("&"), other._as_flag("&")
        return b if b.constant == 0 or a.node == b.node else a * b

    def _or(self, other: "Value") -> "Value":
        a, b = self._as_flag("|"), other._as_flag("|")
        if b.constant is not None or a.node == b.node:
            return b if b.constant else a
        date = max(a.date, b.date)
        return Value(a.graph, a.graph.add((_OR, a.node, b.node, ABSENT, 0, date)), date, True)

    __and__ = __rand__ = _itemwise(_and)
    __or__ = __ror__ = _itemwise(_or)
    __xor__ = __rxor__ = _itemwise(lambda a, b: a._as_flag("^") != b._as_flag("^"))


class Vector(Symbolic):
    """A list of values, which combines with others item by item, as a flat NumPy array does."""

    __slots__ = ("items",)
    ndim = 1

    def __init__(self, items: list[Value]) -> None:
        self.items = items

    def __repr__(self) -> str:
        return f"<a vector of {len(self)} simulated values>"

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Value]:
        return iter(self.items)

    @property
    def size(self) -> int:
        return len(self)

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getattr__(self, name: str) -> NoReturn:
        hint = ". To pick out the least item, use x == x.min()." * name.startswith("arg")
        raise AttributeError(f"a vector of simulated values has no {name!r}{hint}")

    def copy(self) -> "Vector":
        return Vector(self.items.copy())

    def _places(self, index: Operand) -> Operand:
        if any(isinstance(each, Symbolic) for each in items_of(index)):
            raise ContractError("an index cannot be a simulated value. Choose with np.where.")
        return np.arange(len(self))[index].tolist()

    def __getitem__(self, index: Operand) -> Operand:
        places: Any = index if type(index) is int else self._places(index)
        if isinstance(places, list):
            return Vector([self.items[at] for at in places])
        return self.items[places]

    def __setitem__(self, index: Operand, given: Operand) -> None:
        places = items_of(self._places(index))
        for at, each in zip(places, _stretched(given, len(places)), strict=True):
            self.items[at] = lift(self.items[at].graph, each)

    def __matmul__(self, other: Operand) -> Operand:
        if not isinstance(other, Symbolic) and np.ndim(other) == 2:
            return Vector([self @ column for column in np.transpose(other)])
        if not is_vector(other) or len(other) != len(self):
            raise ContractError(f"@ needs {len(self)} numbers on each side, got {brief(other)}")
        return broadcast(operator.mul, self, other).sum()

    def __rmatmul__(self, other: Operand) -> Operand:
        return self @ np.transpose(other)


def _define_itemwise(name: str) -> None:
    function = getattr(Value, name)
    setattr(Vector, name, lambda *operands: broadcast(function, *operands))


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    _define_itemwise(f"__{_name}__")
    _define_itemwise(f"__r{_name}__")
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert"):
    _define_itemwise(f"__{_name}__")


def clip(a: Operand, a_min: Operand = None, a_max: Operand = None) -> Operand:
    floored = a if a_min is None else np.maximum(a, a_min)
    return floored if a_max is None else np.minimum(floored, a_max)


def is_vector(given: object) -> bool:
    if type(given) is Value or type(given) in _NUMBERS:
        return False
    return isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0


def items_of(given: Operand) -> list[Any]:
    if type(given) is Vector:
        return given.items
    if getattr(given, "ndim", 0) > 1:
        raise ContractError(f"a vector must be flat, got an array of shape {given.shape}")
    return list(given) if is_vector(given) else [given]


def lift(graph: Graph, given: Operand) -> Value:
    """Return a value of this graph, for a number or for what is one already."""
    if type(given) is Value:
        if given.graph is not graph:
            raise ContractError("a simulated value was kept from another call of the function")
        return given
    if type(given) not in _NUMBERS:
        if isinstance(given, np.ndarray) and not given.ndim:
            return lift(graph, given.item())
        if type(given) is Vector:
            raise ContractError(
                "a vector cannot hold vectors. Combine those of several dates item by item, as "
                "with Python's sum or with np.minimum in a loop."
            )
        if not isinstance(given, numbers.Real | np.bool_):
            raise ContractError(f"expected a number or a simulated value, got {brief(given)}")
    number = float(given)
    if (value := graph.lifted.get(number)) is None:
        is_flag = number in (0, 1)
        value = graph.lifted[number] = Value(graph, graph.constant(number), 0.0, is_flag, number)
    return value


def graph_of(operands: Sequence[Operand]) -> Graph:
    found = (item for each in operands for item in items_of(each) if type(item) is Value)
    if (first := next(found, None)) is None:
        raise ContractError("the vector is empty")
    return first.graph


def _stretched(given: Operand, size: int) -> list[Any]:
    items = items_of(given)
    if len(items) not in (1, size):
        raise ContractError(f"the vectors must be of one length, got {len(items)} and {size}")
    return items if len(items) == size else items * size


def broadcast(function: Callable[..., Value], *operands: Operand) -> Operand:
    """Apply a function of values to numbers, values and vectors, as NumPy would."""
    for each in operands:
        if type(each) is Value:
            graph = each.graph
            break
    else:
        graph = graph_of(operands)
    sizes = [len(each) for each in operands if is_vector(each)]
    if not sizes:
        return function(*[lift(graph, each) for each in operands])
    size = max(sizes)
    columns = [
        [lift(graph, item) for item in _stretched(each, size)] if is_vector(each)
        else [lift(graph, each)] * size
        for each in operands
    ]  # fmt: skip
    return Vector(list(map(function, *columns)))
