"""What `greeks` returns: a dict by name, or a list of them, which converts to a table."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

from mcpy.base import Estimate
from mcpy.base.tables import Table, Tabular

COLUMNS = "greek", "entry", "value", "stderr", "method"
Found = Estimate | list[Estimate]


class Greeks(dict[str, Found], Tabular):
    """A dict of Greeks by name, as `greeks` returns it. Each is an `Estimate` or a list of them.

    `to_pandas` gives a row for each estimate, with the columns "greek", "entry", "value", "stderr"
    and "method". The entry of a list is an asset, a pair of assets, the time of a knot or a
    dividend, or a quote's (strike, expiry).

    Attributes
    ----------
    parts : dict of Greeks
        For a `Portfolio`, each position's Greeks times its quantity, by its `id`.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=mc.Curve([1, 2], [0.03, 0.04]))
    >>> call = mc.European(strike=100, expiry=1.5)
    >>> found = mc.greeks(call, model, ["delta", "model.rate.values"], paths=2**16, seed=1)
    >>> print(found.to_pandas()[["greek", "entry", "value"]].round(1))
                   greek entry  value
    0              delta  None    0.6
    1  model.rate.values   1.0   25.6
    2  model.rate.values   2.0   51.2
    """

    _labels: Mapping[str, Sequence[object]] = {}  # of the entries of each list
    parts: Mapping[Hashable, "Greeks"] = {}

    def __init__(self, items: Mapping[str, Found] | Iterable[tuple[str, Found]] = (), /) -> None:
        super().__init__(items)

    def _rows(self) -> Iterator[tuple[str, object, float, float, str]]:
        for name, found in self.items():
            estimates = found if isinstance(found, list) else [found]
            labels = self._labels.get(name, range(len(estimates)) if found is estimates else [None])
            for label, each in zip(labels, estimates, strict=True):
                yield name, label, each.value, each.stderr, each.method

    def _table(self) -> Table:
        return Table.of_rows(COLUMNS, self._rows())


class GreeksByProduct(list[Greeks], Tabular):
    """The `Greeks` of each product in a list. Its table starts with each "product"'s place."""

    def _table(self) -> Table:
        rows = ((at, *row) for at, each in enumerate(self) for row in each._rows())
        return Table.of_rows(("product", *COLUMNS), rows)
