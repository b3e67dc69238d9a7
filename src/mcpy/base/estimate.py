"""A simulated value with its error bar."""

import math
from dataclasses import InitVar, dataclass, field

from scipy import special

from mccore import _checks


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate:
    """A simulated value with its error bar. It prints only its significant digits.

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

    Examples
    --------
    >>> estimate = Estimate(
    ...     value=6.80572, stderr=0.00137, paths=2**23, seed=1, seconds=0.4, method="", exact=True)
    >>> print(estimate)
    6.8057 ± 0.0014
    >>> print("{:.4f} to {:.4f}".format(*estimate.interval()))
    6.8030 to 6.8084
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

    def __post_init__(
        self, _freedom: int | None, _coefficients: tuple[float, ...], _intrinsic: float | None
    ) -> None:
        # These are stored outside the fields, so that an estimate stays one flat row of a table.
        vars(self).update(_freedom=_freedom, _coefficients=_coefficients, _intrinsic=_intrinsic)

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

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        return with_error(self.value, self.stderr)

    def __repr__(self) -> str:
        value = f"{self}" if self.intrinsic is None else f"{self}, intrinsic={self.intrinsic:.6g}"
        return f"Estimate({value}, paths={self.paths}, seed={self.seed}, method={self.method!r})"


def with_error(value: float, stderr: float) -> str:
    return f"{rounded(value, stderr)} ± {rounded(stderr, stderr)}"


def rounded(number: float, stderr: float) -> str:
    """Write `number` as far as the second significant digit of `stderr`."""
    if not 0 < stderr < math.inf:
        return f"{number:.12g}"
    places = 1 - int(f"{stderr:.1e}".partition("e")[2])
    size = max(abs(number), stderr)
    if 1e-6 <= size < 1e15:  # any other size is written with an exponent
        return f"{round(number, places):z.{max(places, 0)}f}"
    digits = places + math.floor(math.log10(abs(number))) if number else -1
    return f"{number:.{digits}e}" if digits >= 0 else "0"
