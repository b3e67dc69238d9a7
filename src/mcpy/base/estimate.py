"""A simulated value with its error bar."""

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, replace
from numbers import Real
from operator import attrgetter
from typing import Any, Self, TypeGuard, overload

import numpy as np
from scipy import special

from mccore import _checks
from mcpy.base.arrays import Floats
from mcpy.base.digits import with_error
from mcpy.base.tables import Table, Tabular, error_title

_FIELDS = "value", "stderr", "paths", "seed", "seconds", "method", "exact"


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Tabular):
    """A simulated value with its error bar. It prints only its significant digits.

    It can be scaled or shifted by a number, which gives another estimate. It compares by `value`
    with ``<`` and ``>``, and ``round`` gives a number. Two estimates cannot be added, as their
    errors may be correlated: price a `Portfolio` for that.

    Attributes
    ----------
    value, stderr : float
        The estimate and its standard error.
    paths : int
        The number of paths simulated.
    seed : int
        With this seed and the same options, a call gives the same result to the bit.
    seconds : float
        The wall time of the call, set-up included. Comparisons ignore it.
    method : str
        How the value was simulated, in words for people and not for parsing.
    exact : bool
        False where steps, or bridges between them, leave a bias that `stderr` does not count.
    coefficients : tuple of float
        One for each of the `controls` given to `price`, in their order. `value` is the plain
        estimate plus each coefficient times its control's known price less its simulated one, but
        for a small correction of the bias of their fit. A control that was left out has 0.
    intrinsic : float or None
        For the price of a `Swing` or a `Storage`, the value of the best plan that is fixed today,
        on today's forward curve. The rest of `value` comes from reacting to prices. It is None for
        any other result, and under a model with no formula for its forward.
    parts : dict of Estimate
        For a `Portfolio`, each position's share of the value, by its `id`. Otherwise it is empty.

    Examples
    --------
    >>> estimate = Estimate(
    ...     value=6.80572, stderr=0.00137, paths=2**23, seed=1, seconds=0.4, method="", exact=True)
    >>> print(estimate)
    6.8057 ± 0.0014
    >>> print("{:.4f} to {:.4f}".format(*estimate.interval()))
    6.8030 to 6.8084
    >>> print(-1000 * estimate, estimate > 6.8, round(estimate, 2))
    -6805.7 ± 1.4 True 6.81
    """

    value: float
    stderr: float
    paths: int
    seed: int
    seconds: float = field(compare=False)
    method: str
    exact: bool
    _freedom: InitVar[int | None] = None  # the degrees of freedom, if not paths - 1
    _coefficients: InitVar[tuple[float, ...]] = ()
    _intrinsic: InitVar[float | None] = None
    _parts: InitVar[Mapping[Any, "Estimate"] | None] = None
    _noise: InitVar[Floats | None] = None  # in a book: each replicate's deviation, on any scale

    def __post_init__(
        self, _freedom: int | None, _coefficients: tuple[float, ...], _intrinsic: float | None,
        _parts: Mapping[Any, "Estimate"] | None, _noise: Floats | None,
    ) -> None:  # fmt: skip
        # These are stored outside the fields, so that an estimate stays one flat row of a table.
        vars(self).update(_freedom=_freedom, _coefficients=_coefficients, _intrinsic=_intrinsic)
        vars(self).update(
            {x: y for x, y in [("_parts", _parts), ("_noise", _noise)] if y is not None}
        )

    @property
    def parts(self) -> dict[Hashable, "Estimate"]:
        """Each position's share, by its `id`. The shares add up to the whole."""
        return vars(self).get("_parts", {})  # type: ignore[no-any-return]

    @property
    def coefficients(self) -> tuple[float, ...]:
        """The coefficient of each of the user's control variates."""
        return tuple(vars(self).get("_coefficients", ()))

    @property
    def intrinsic(self) -> float | None:
        """The value of the best plan that is fixed today, for a `Swing` or a `Storage`."""
        return vars(self).get("_intrinsic")

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the confidence interval at `level`, by Student's t.

        Its degrees of freedom are those of the independent paths, pairs or replicates.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, strictly between 0 and 1.
        """
        if not 0 < _checks.real("level", level) < 1:
            raise ValueError(f"level must be strictly between 0 and 1, such as 0.95, got {level}")
        freedom = vars(self)["_freedom"] or self.paths - 1
        half = -float(special.stdtrit(freedom, (1 - float(level)) / 2)) * self.stderr
        return self.value - half, self.value + half

    def _table(self) -> Table:
        if not self.parts:
            return Estimates([self])._table()
        rows = ((key, x.value, x.stderr, x.paths, x.method) for key, x in self.parts.items())
        return Table.of_rows(("id", "value", "stderr", "paths", "method"), rows, 1, f"total {self}")

    def _repr_html_(self) -> str:
        row = {name: [getattr(self, name)] for name in _FIELDS if name != "seconds"}
        return (self._table() if self.parts else Table(row)).as_html()

    def __mul__(self, other: float) -> Self:
        if not _is_number(other):
            return NotImplemented
        factor, noise = _checks.real("a factor", other), vars(self).get("_noise")
        if factor < 0 and noise is not None:
            noise = -noise
        return replace(
            self, value=factor * self.value + 0.0, stderr=abs(factor) * self.stderr, _noise=noise,
            _coefficients=tuple(factor * each for each in self.coefficients),
            _intrinsic=None if self.intrinsic is None else factor * self.intrinsic,
            _parts={key: each * factor for key, each in self.parts.items()} or None,
        )  # fmt: skip

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> Self:
        return self * (1 / float(other)) if _is_number(other) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    def __abs__(self) -> Self:
        return -self if self.value < 0 else self

    def __add__(self, other: float) -> Self:
        if isinstance(other, Estimate):
            raise TypeError(
                "two estimates cannot be added or subtracted, as their errors may be correlated. "
                "Price a Portfolio of both, or use their `value`."
            )
        if not _is_number(other):
            return NotImplemented
        shift = _checks.real("a shift", other)
        intrinsic = None if self.intrinsic is None else self.intrinsic + shift
        return replace(self, value=self.value + shift, _intrinsic=intrinsic, _parts=None)

    __radd__ = __add__

    def __sub__(self, other: float) -> Self:
        return self + -other if _is_number(other) or isinstance(other, Estimate) else NotImplemented

    def __rsub__(self, other: float) -> Self:
        return -self + other

    def _compare(self, test: Callable[[float, float], bool], other: object) -> bool:
        if not (isinstance(other, Estimate) or _is_number(other)):
            return NotImplemented  # type: ignore[no-any-return]
        return bool(test(self.value, float(other)))

    def __lt__(self, other: "float | Estimate") -> bool:
        return self._compare(operator.lt, other)

    def __le__(self, other: "float | Estimate") -> bool:
        return self._compare(operator.le, other)

    def __gt__(self, other: "float | Estimate") -> bool:
        return self._compare(operator.gt, other)

    def __ge__(self, other: "float | Estimate") -> bool:
        return self._compare(operator.ge, other)

    @overload
    def __round__(self, ndigits: None = None) -> int: ...
    @overload
    def __round__(self, ndigits: int) -> float: ...
    def __round__(self, ndigits: int | None = None) -> float:
        return round(self.value, ndigits)

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        return with_error(self.value, self.stderr)

    def __repr__(self) -> str:
        value = f"{self}" if self.intrinsic is None else f"{self}, intrinsic={self.intrinsic:.6g}"
        return f"Estimate({value}, paths={self.paths}, seed={self.seed}, method={self.method!r})"


class Estimates(list[Estimate], Tabular):
    """The estimates of a list of products, in its order."""

    def _table(self) -> Table:
        return Table.of_rows(_FIELDS, map(attrgetter(*_FIELDS), self))


def table_of(named: Iterable[tuple[str, Estimate | float]], caption: str = "") -> Table:
    """Return a row for each named figure. A plain number has no error."""
    rows = ((name, float(x), getattr(x, "stderr", np.nan)) for name, x in named)
    return Table.of_rows(("name", "value", "stderr"), rows, 1, caption)


def columns_of(named: Mapping[str, Sequence[Estimate]]) -> dict[str, list[Any]]:
    """Return a column for the values of each list, and one for their errors."""
    columns = {}
    for name, estimates in named.items():
        columns[name] = [each.value for each in estimates]
        columns[error_title(name)] = [each.stderr for each in estimates]
    return columns


def _is_number(other: object) -> TypeGuard[float]:
    return isinstance(other, Real) and not isinstance(other, np.timedelta64)
