"""The positions of a book."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

from mcpy.base import LARGEST_AMOUNT, _checks, brief, is_list
from mcpy.products import Product, checked_product

Asset = str | int


@dataclass(frozen=True)
class Position:
    """A quantity of a product, on some of the assets of a model.

    Parameters
    ----------
    product : Product
    quantity : float, default 1
        The units held. A short position has a negative quantity.
    asset : str, int or list of them, optional
        The name or the index of the asset on which the product is written. It then sees that asset
        alone. A list gives it those assets, in that order, as for a basket's `weights`. By default
        it sees the whole model.
    id : str or any hashable value, optional
        Its key in the `parts` of a result. The default is its place in the portfolio, from 0.
    """

    product: Product
    quantity: float = 1
    asset: Asset | Sequence[Asset] | None = None
    id: Hashable | None = None

    def __post_init__(self) -> None:
        checked_product(self.product)
        quantity = _checks.real("quantity", self.quantity, -LARGEST_AMOUNT, LARGEST_AMOUNT)
        vars(self).update(quantity=quantity, asset=_checked_assets(self.asset))
        try:
            hash(self.id)
        except TypeError:
            raise _checks.wrong_type("id", "a string or another hashable value", self.id) from None


def _checked_assets(given: object) -> Asset | tuple[Asset, ...] | None:
    def one(asset: object) -> Asset:
        if isinstance(asset, bool) or not isinstance(asset, str | Integral):
            raise _checks.wrong_type("asset", "a name, an index or a list of them", given)
        return str(asset) if isinstance(asset, str) else _checks.whole("asset", asset, 0)

    if not (is_list(given) and isinstance(given, Iterable)) or isinstance(given, set | Mapping):
        return None if given is None else one(given)
    if not (assets := tuple(map(one, given))):
        raise ValueError("asset must list at least one asset, or be left out, got none")
    return assets


@dataclass(frozen=True, init=False, repr=False)
class Portfolio:
    """A book of positions, which `price`, `greeks`, `scenarios`, `risk` and `exposure` take.

    Parameters
    ----------
    positions : list of Position
        A bare product counts as one unit of it. No two may have the same `id`.

    Examples
    --------
    >>> import mcpy as mc
    >>> market = mc.Market(
    ...     assets={"A": mc.GBM(spot=100, vol=0.2), "B": mc.GBM(spot=50, vol=0.4)}, corr=0.5)
    >>> book = mc.Portfolio([
    ...     mc.Position(mc.European(strike=100, expiry="1Y"), 1000, "A", id="call"),
    ...     mc.Position(mc.European(strike=45, expiry="6M", kind="put"), -500, "B", id="put"),
    ... ])
    >>> value = mc.price(book, market, seed=1)
    >>> round(value), round(value.parts["put"])
    (6363, -1603)
    """

    positions: tuple[Position, ...]

    def __init__(self, positions: Iterable[Position | Product]) -> None:
        if not isinstance(positions, Iterable) or isinstance(positions, str | Mapping):
            raise _checks.wrong_type("positions", "a list of Position", positions)
        found: dict[Hashable, Position] = {}
        for place, each in enumerate(positions):
            if not isinstance(each, Position | Product):
                raise _checks.wrong_type(f"positions[{place}]", "a Position or a product", each)
            position = each if isinstance(each, Position) else Position(each)
            position = replace(position, id=place) if position.id is None else position
            if position.id in found:
                raise ValueError(
                    f"id must differ for each position, got {brief(position.id)} twice"
                )
            found[position.id] = position
        if not found:
            raise ValueError("positions must hold at least one Position, got none")
        vars(self)["positions"] = tuple(found.values())

    def __repr__(self) -> str:
        count = len(self.positions)
        return f"<Portfolio of {count:,} position{'s' * (count > 1)}>"


def as_portfolio(given: object) -> Portfolio | None:
    """Return a portfolio as it is, a position as a portfolio, or None for anything else."""
    if isinstance(given, Position):
        return Portfolio([given])
    return given if isinstance(given, Portfolio) else None
