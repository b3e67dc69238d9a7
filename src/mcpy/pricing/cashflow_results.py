"""The result of `cashflows`."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import Estimate, Floats, _checks, brief, is_list
from mcpy.base.estimate import table_of
from mcpy.base.observables import asset_index
from mcpy.base.tables import Table, Tabular
from mcpy.engine.options import SimulationOptions
from mcpy.exercise.switch_prices import switch_prices
from mcpy.exercise.switching_policy import FollowedSwitching


class KeptPolicy(NamedTuple):
    followed: FollowedSwitching
    options: SimulationOptions
    names: Sequence[str]  # of the assets of the user's model
    kept: Sequence[int]  # those of them that are simulated


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cashflows(Tabular):
    """The result of `cashflows`. It prints as a table.

    `to_pandas` gives, by date, the probability of ending then and of outlasting it, and a column
    for each of any `states`.

    Attributes
    ----------
    value : Estimate
        The mean of a path's discounted payments. Under the risk-neutral measure it is the price.
    life : Estimate
        The mean time until the product ends, in years.
    by_name : dict of Estimate
        The parts of `value`, by the names of the payments. Those with no name are under "other".
    reports : dict of Estimate
        The mean of each quantity that the contract reports, undiscounted. A `Swing` or a `Storage`
        reports its "intrinsic" value.
    times : ndarray
        The dates on which the product may pay or end.
    end_probability : ndarray
        The probability that it ends on each. They add up to 1, as it ends by the last.
    states : dict of ndarray
        For a `Switching`, the share of the paths that are in each state after each date's move. A
        path that has ended stays in its last state. A `Swing`'s states are the rights that are
        left, and a `Storage`'s are its levels. Any other product has none.
    """

    value: Estimate
    life: Estimate
    by_name: dict[str, Estimate]
    reports: dict[str, Estimate]
    times: Floats
    end_probability: Floats
    states: dict[Any, Floats] = field(default_factory=dict)
    _totals: Floats = field(repr=False)  # in rising order
    _policy: KeptPolicy | None = field(default=None, repr=False)

    @overload
    def quantile(self, p: float) -> float: ...
    @overload
    def quantile(self, p: ArrayLike) -> Floats: ...
    def quantile(self, p: ArrayLike) -> float | Floats:
        """Return the discounted total that a share `p` of the paths does not exceed.

        Parameters
        ----------
        p : float or array_like
            From 0 to 1. The quantile is that of up to 262,144 paths.
        """
        shares = _checks.array("p", p, 0, 1, hint="Is it a percentage?")
        found: Floats = np.quantile(self._totals, shares, method="inverted_cdf")
        return found if shares.ndim else float(found)

    def switch_prices(
        self, states: Iterable[Hashable] | None = None, asset: int | str | None = None
    ) -> dict[tuple[Any, Any, str], Floats]:
        """Return the prices at which the policy of a product with states makes each move.

        Parameters
        ----------
        states : list, optional
            The states whose moves are wanted. The default is all.
        asset : int or str, optional
            Whose price it is, by default the first that the product reads. Where the move also
            depends on other things, such as a second price, the trigger is typical: as many paths
            lie beyond it as make the move.

        Returns
        -------
        dict of ndarray
            Under a key such as ("open", "shut", "below"), the trigger on each of `times`. Beyond
            it, the policy makes that move, until it meets the trigger of another. It is NaN where
            no price within the model's reach leads to the move, or there is no choice. It is
            infinite where the move is made at any price.
        """
        if not self.states:
            raise ValueError("only a Switching, a Swing or a Storage has prices at which it moves")
        if not self._policy:
            raise ValueError("a pickled result does not keep its policy. Call cashflows again.")
        if states is not None and not is_list(states):
            raise _checks.wrong_type("states", "a list of states", states)
        wanted = self.states.keys() if states is None else list(states)
        for state in (each for each in wanted if each not in self.states):
            raise ValueError(f"states must be among {brief(list(self.states))}, got {brief(state)}")
        followed, options, names, kept = self._policy
        index = kept[0] if asset is None else asset_index(asset, len(names) or len(kept), names)
        if index not in kept:
            raise ValueError(f"asset must be one that the product reads, got {brief(asset)}")
        return switch_prices(followed, options, set(wanted), kept.index(index))

    def _table(self) -> Table:
        survival = np.append(np.cumsum(self.end_probability[:0:-1])[::-1], 0)
        columns = {"end_probability": self.end_probability, "survival": survival}
        columns |= {
            each if isinstance(each, str) else repr(each): x for each, x in self.states.items()
        }
        time = "time" + "_" * ("time" in columns)
        return Table({time: self.times} | columns, [time])

    def _repr_html_(self) -> str:
        named = [("value", self.value), *self.by_name.items(), ("life", self.life)]
        return table_of([*named, *self.reports.items()]).as_html()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_policy": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"states": {}} | state)  # which an earlier release did not have

    def __repr__(self) -> str:
        parts = [(f"  {name}", each) for name, each in self.by_name.items()]
        rows: list[tuple[str, object]] = [("value", self.value), *parts, ("life", self.life)]
        rows += self.reports.items()
        for percentile in (10, 50, 90) if self.states else ():
            rows.append((f"P{percentile}", f"{self.quantile(percentile / 100):.4g}"))
        width = max(len(name) for name, _ in rows) + 2
        return "\n".join(f"{name:<{width}}{estimate}" for name, estimate in rows)
